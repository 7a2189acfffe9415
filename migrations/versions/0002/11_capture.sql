CREATE OR REPLACE FUNCTION sagdb.statement_mark() RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN encode(sha256((SELECT ticket_salt FROM sagdb.installation)
                         || timestamptz_send(statement_timestamp()) || int4send(pg_backend_pid())), 'hex');
END $$;

CREATE OR REPLACE FUNCTION sagdb.give_up() RETURNS text LANGUAGE sql
RETURN set_config('sagdb.gave_up', sagdb.statement_mark(), true);

CREATE OR REPLACE FUNCTION sagdb.gave_up() RETURNS boolean LANGUAGE sql STABLE
RETURN CASE WHEN current_setting('sagdb.gave_up', true) <> ''
            THEN current_setting('sagdb.gave_up', true) = sagdb.statement_mark() ELSE false END;

CREATE OR REPLACE FUNCTION sagdb.enqueue_access(hit sagdb.screening, attempt sagdb.attempt, moment timestamptz,
                                     in_cycle integer DEFAULT NULL) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    evidence jsonb := sagdb.evidence_of(hit, attempt);
BEGIN
    in_cycle := coalesce(in_cycle, (sagdb.cycle_at(moment)).cycle_id);
    INSERT INTO sagdb.queue (kind, ticket, cycle_id, at, actor, subject, type, rules, source, config_version, evidence)
    SELECT 'seen', sagdb.ticket_of(i.ticket_salt, in_cycle, hit.actor, hit.subject, hit.type), in_cycle, moment,
           hit.actor, hit.subject, hit.type, hit.rules, attempt.source, hit.version, evidence
    FROM sagdb.installation i;
    PERFORM sagdb.wake_worker();
END $$;

CREATE OR REPLACE FUNCTION sagdb.enqueue_seen(hit sagdb.screening, source text, moment timestamptz) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    PERFORM sagdb.enqueue_access(hit, ROW(hit.actor, hit.subject, moment, NULL, source, NULL), moment);
END $$;

CREATE OR REPLACE FUNCTION sagdb.evidence_of(hit sagdb.screening, attempt sagdb.attempt) RETURNS jsonb LANGUAGE sql
RETURN sagdb.evidence(ROW(hit.actor, hit.subject, attempt.at, attempt.action, attempt.source, attempt.context), hit.rules);

CREATE OR REPLACE FUNCTION sagdb.log_access(attempt sagdb.attempt, origin text, moment timestamptz) RETURNS sagdb.screening
LANGUAGE plpgsql AS $$
DECLARE
    hit sagdb.screening := sagdb.screen(attempt);
BEGIN
    INSERT INTO sagdb.access (logged_at, at, actor, subject, action, source, origin, context)
    VALUES (moment, attempt.at, hit.actor,
            CASE WHEN sagdb.merges() THEN sagdb.subject_key(attempt.subject) ELSE hit.subject END,
            attempt.action, attempt.source, origin, attempt.context);
    IF hit.problem IS NOT NULL THEN
        INSERT INTO sagdb.unscreened (logged_at, access, problem, faults, raised)
        VALUES (moment, attempt, hit.problem, hit.faults, hit.rules);
    END IF;
    RETURN hit;
END $$;

CREATE OR REPLACE FUNCTION sagdb.capture(attempts sagdb.attempt[], origin text, moment timestamptz) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    hit sagdb.screening;
    done integer := 0;
BEGIN
    WHILE done < least(cardinality(attempts), 1000) AND hit.problem IS DISTINCT FROM 'table locked' LOOP
        done := done + 1;
        hit := sagdb.log_access(attempts[done], origin, moment);
        IF hit.rules <> '{}' THEN
            PERFORM sagdb.enqueue_access(hit, attempts[done], moment);
        END IF;
    END LOOP;
    IF done < cardinality(attempts) THEN
        INSERT INTO sagdb.access (logged_at, at, actor, subject, action, source, origin, context)
        SELECT moment, a.at, sagdb.actor_key(a.actor), sagdb.subject_key(a.subject), a.action, a.source, origin, a.context
        FROM unnest(attempts[done + 1:]) a;
        INSERT INTO sagdb.unscreened (logged_at, access, problem)
        SELECT moment, a, 'left to the worker' FROM unnest(attempts[done + 1:]) a;
    END IF;
END $$;

CREATE OR REPLACE FUNCTION sagdb.settle_row(kept sagdb.unscreened, reading sagdb.reading, moment timestamptz) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    attempt sagdb.attempt;
    hit sagdb.screening;
    has_keys boolean;
    is_logged boolean;
    now_logged sagdb.attempt[] := kept.logged;
    now_raised text[] := kept.raised;
BEGIN
    FOREACH attempt IN ARRAY reading.attempts LOOP
        has_keys := attempt.actor IS NOT NULL AND attempt.subject IS NOT NULL;
        is_logged := EXISTS (SELECT FROM unnest(kept.logged) l
                             WHERE (l.actor, l.subject) IS NOT DISTINCT FROM (attempt.actor, attempt.subject));
        IF NOT is_logged AND (has_keys OR kept.logged IS NULL) THEN
            INSERT INTO sagdb.access (logged_at, at, actor, subject, action, source, origin, context)
            VALUES (moment, attempt.at, sagdb.actor_key(attempt.actor), sagdb.subject_key(attempt.subject),
                    attempt.action, attempt.source, kept.origin, attempt.context);
            now_logged := now_logged || attempt;
        END IF;
        -- A lock is waited out. SQL that raises an error may never be mended, so it holds nothing back.
        CONTINUE WHEN reading.problem IS NOT NULL AND NOT (has_keys AND reading.faults <> '{}');
        hit := sagdb.screen(attempt);
        IF hit.rules <> '{}' AND NOT (is_logged AND hit.rules <@ kept.raised) THEN
            PERFORM sagdb.enqueue_access(hit, attempt, moment);
            now_raised := now_raised || hit.rules;
        END IF;
        IF reading.problem IS NULL AND hit.problem IS NOT NULL THEN
            INSERT INTO sagdb.unscreened (logged_at, access, problem, faults, raised)
            VALUES (kept.logged_at, attempt, hit.problem, hit.faults, hit.rules);
        END IF;
    END LOOP;

    IF reading.problem IS NULL OR cardinality(reading.attempts) = 0 THEN
        IF kept.unscreened_id IS NOT NULL THEN
            DELETE FROM sagdb.unscreened WHERE unscreened_id = kept.unscreened_id;
        END IF;
    ELSIF kept.unscreened_id IS NULL THEN
        INSERT INTO sagdb.unscreened (logged_at, access, problem, faults, raised, watch, origin, event, item, known, logged)
        VALUES (moment, attempt, reading.problem, reading.faults, now_raised, kept.watch, kept.origin, kept.event,
                kept.item, reading.known, now_logged);
    ELSE
        UPDATE sagdb.unscreened
        SET problem = reading.problem, faults = reading.faults, raised = now_raised, known = reading.known,
            logged = now_logged, tries = tries + 1, tried_at = clock_timestamp(), retry_at = sagdb.next_try(tries)
        WHERE unscreened_id = kept.unscreened_id;
    END IF;
END $$;

CREATE OR REPLACE FUNCTION sagdb.next_try(tries integer) RETURNS timestamptz LANGUAGE sql
RETURN clock_timestamp() + least(2 ^ least(tries, 20), 86400) * interval '1 second';

CREATE OR REPLACE FUNCTION sagdb.capture_row(watch text, origin text, watched regclass, fields text[], numbers integer[],
                                  item json, event text, moment timestamptz, number bigint, later boolean) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    reading sagdb.reading := sagdb.read_row(watch, item, event, moment, NULL, number > 1000);
    kept sagdb.unscreened;
    salvaged sagdb.attempt;
    columns jsonb := '{}';
BEGIN
    IF reading.attempts IS NULL OR reading.faults <> '{}' THEN
        BEGIN
            -- A json column may hold an escape that jsonb refuses.
            columns := regexp_replace(item::text, E'\\\\u(0000|d[89a-f]..)', 'u', 'gi');
        EXCEPTION WHEN OTHERS THEN
            NULL;
        END;
        salvaged := sagdb.salvage(watched, fields, numbers, columns, event, moment);
        reading.attempts := CASE WHEN reading.attempts IS NULL THEN ARRAY[salvaged] ELSE ARRAY(
            SELECT ROW(coalesce(a.actor, salvaged.actor), coalesce(a.subject, salvaged.subject),
                       CASE a.at WHEN moment THEN salvaged.at ELSE a.at END,
                       CASE a.action WHEN event THEN salvaged.action ELSE a.action END, a.source, a.context)::sagdb.attempt
            FROM unnest(reading.attempts) a) END;
    END IF;
    IF later AND reading.problem IS NULL THEN
        INSERT INTO sagdb.deferred (logged_at, waiting, origin, attempts)
        SELECT moment, count(*), origin, array_agg(ROW(sagdb.actor_key(a.actor), sagdb.subject_key(a.subject), a.at, a.action,
                                                       a.source, a.context)::sagdb.attempt)
        FROM unnest(reading.attempts) a HAVING count(*) > 0;
        RETURN;
    ELSIF later OR number > 1000 THEN
        reading.problem := 'left to the worker';
        reading.faults := '{}';
    END IF;
    SELECT moment, '{}', watch, origin, event, CASE WHEN watch IS NOT NULL THEN item END
    INTO kept.logged_at, kept.raised, kept.watch, kept.origin, kept.event, kept.item;
    PERFORM sagdb.settle_row(kept, reading, moment);
END $$;
