-- Storing and screening accesses as they come.
--
-- A function here without a search_path of its own can be executed only by the owner, and so only
-- from a definer function that has pinned one.

-- A copy of each access whose screening is incomplete. A row leaves when it has been screened.
CREATE TABLE sagdb.unscreened (
    unscreened_id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    logged_at timestamptz NOT NULL,
    access sagdb.attempt NOT NULL,
    problem text NOT NULL,
    faults text[] NOT NULL DEFAULT '{}',
    -- The rules that did match, and have raised their alert already.
    raised text[] NOT NULL DEFAULT '{}',
    tries integer NOT NULL DEFAULT 0,
    tried_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    retry_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    -- For a watched row that could not be read in full: all that it takes to read it again, and what is in the log.
    watch text,
    origin text,
    event text,
    item json,
    known jsonb,
    logged sagdb.attempt[],
    -- The access_id of each in `logged`.
    logged_ids bigint[],
    -- For an imported access, which has `origin`, `logged` and `logged_ids` too: its import, the host's column for each
    -- value in context.unresolved, and when its keys were last looked up.
    import_id integer,
    looked_up_in jsonb,
    looked_up_at timestamptz
);
CREATE INDEX unscreened_retry ON sagdb.unscreened (retry_at);
CREATE INDEX unscreened_row ON sagdb.unscreened ((logged_ids[1])) WHERE import_id IS NOT NULL;

-- A statement waits only once for a locked table of the host's, however many rows it writes. After that wait, the
-- setting sagdb.gave_up tells the later rows not to try. Anyone can write a setting, so its value is this hash, which
-- only sagdb can make and which fits only the present statement.
CREATE FUNCTION sagdb.statement_mark() RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN encode(sha256((SELECT ticket_salt FROM sagdb.installation)
                         || timestamptz_send(statement_timestamp()) || int4send(pg_backend_pid())), 'hex');
END $$;

CREATE FUNCTION sagdb.give_up() RETURNS text LANGUAGE sql
RETURN set_config('sagdb.gave_up', sagdb.statement_mark(), true);

CREATE FUNCTION sagdb.gave_up() RETURNS boolean LANGUAGE sql STABLE
RETURN CASE WHEN current_setting('sagdb.gave_up', true) <> ''
            THEN current_setting('sagdb.gave_up', true) = sagdb.statement_mark() ELSE false END;

-- Queue an alert for an access that has already happened, by default for the running cycle.
CREATE FUNCTION sagdb.enqueue_access(hit sagdb.screening, attempt sagdb.attempt, moment timestamptz,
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

-- Nothing here calls this. It stays because it was released.
CREATE FUNCTION sagdb.enqueue_seen(hit sagdb.screening, source text, moment timestamptz) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    PERFORM sagdb.enqueue_access(hit, ROW(hit.actor, hit.subject, moment, NULL, source, NULL), moment);
END $$;

CREATE FUNCTION sagdb.evidence_of(hit sagdb.screening, attempt sagdb.attempt) RETURNS jsonb LANGUAGE sql
RETURN sagdb.evidence(ROW(hit.actor, hit.subject, attempt.at, attempt.action, attempt.source, attempt.context), hit.rules);

CREATE FUNCTION sagdb.log_access(attempt sagdb.attempt, origin text, moment timestamptz) RETURNS sagdb.screening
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

-- Log and screen watched rows one at a time. This serves small statements, and those for which screening the whole set
-- raised an error. After the first thousand rows, or once a table has been found locked, the rest are left for the
-- worker to screen.
CREATE FUNCTION sagdb.capture(attempts sagdb.attempt[], origin text, moment timestamptz) RETURNS void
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

-- Make what access it can of a watched row that its trigger could not read as compiled: a column was renamed, dropped
-- or retyped, or `where` raised an error. `fields` and `numbers` give the actor, subject, time and action columns by
-- their name and position at the time of `apply`.
CREATE FUNCTION sagdb.salvage(watched regclass, fields text[], numbers integer[], item jsonb, event text,
                              moment timestamptz) RETURNS sagdb.attempt LANGUAGE plpgsql STABLE AS $$
DECLARE
    access sagdb.attempt;
BEGIN
    FOR place IN 1..4 LOOP
        IF NOT item ? fields[place] THEN
            fields[place] := (SELECT attname FROM pg_attribute WHERE attrelid = watched AND attnum = numbers[place]);
        END IF;
    END LOOP;
    access := ROW(item ->> fields[1], item ->> fields[2], moment, coalesce(item ->> fields[4], event),
                   'watch', NULL);
    BEGIN
        access.at := coalesce((item ->> fields[3])::timestamptz, moment);
    EXCEPTION WHEN data_exception THEN
        NULL;
    END;
    RETURN access;
END $$;

-- Act on a reading of a watched row: log and screen what is new in it, and keep the row for as long as the reading
-- is incomplete. `kept` is the row as it was kept last time; the first time, it has no id and nothing logged.
CREATE FUNCTION sagdb.settle_row(kept sagdb.unscreened, reading sagdb.reading, moment timestamptz) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    access sagdb.attempt;
    hit sagdb.screening;
    has_keys boolean;
    is_logged boolean;
    now_logged sagdb.attempt[] := kept.logged;
    now_ids bigint[] := kept.logged_ids;
    new_id bigint;
    now_raised text[] := kept.raised;
BEGIN
    -- A row that was kept before schema 0003 has no ids.
    IF now_ids IS NULL AND kept.logged IS NOT NULL THEN
        now_ids := ARRAY(
            SELECT (SELECT a.access_id FROM sagdb.access a
                    WHERE a.logged_at = kept.logged_at AND a.origin = kept.origin AND a.at = l.at
                      AND (a.actor, a.subject) IS NOT DISTINCT FROM (sagdb.actor_key(l.actor), sagdb.subject_key(l.subject))
                      AND NOT EXISTS (SELECT FROM sagdb.superseded s WHERE s.access_id = a.access_id) LIMIT 1)
            FROM unnest(kept.logged) l);
    END IF;
    FOREACH access IN ARRAY reading.attempts LOOP
        has_keys := access.actor IS NOT NULL AND access.subject IS NOT NULL;
        is_logged := EXISTS (SELECT FROM unnest(kept.logged) l
                             WHERE (l.actor, l.subject) IS NOT DISTINCT FROM (access.actor, access.subject));
        IF NOT is_logged AND (has_keys OR kept.logged IS NULL) THEN
            INSERT INTO sagdb.access (logged_at, at, actor, subject, action, source, origin, context)
            VALUES (moment, access.at, sagdb.actor_key(access.actor), sagdb.subject_key(access.subject),
                    access.action, access.source, kept.origin, access.context)
            RETURNING access_id INTO new_id;
            now_logged := now_logged || access;
            now_ids := now_ids || new_id;
        END IF;
        -- An incomplete reading is screened on a later try, when the lock or other delay has passed. But if the watch's
        -- own SQL raised an error, a later try may never succeed. So an access that has both its keys is then screened
        -- at once.
        CONTINUE WHEN reading.problem IS NOT NULL AND NOT (has_keys AND reading.faults <> '{}');
        hit := sagdb.screen(access);
        IF hit.rules <> '{}' AND NOT (is_logged AND hit.rules <@ kept.raised) THEN
            PERFORM sagdb.enqueue_access(hit, access, moment);
            now_raised := now_raised || hit.rules;
        END IF;
        IF reading.problem IS NULL AND hit.problem IS NOT NULL THEN
            INSERT INTO sagdb.unscreened (logged_at, access, problem, faults, raised)
            VALUES (kept.logged_at, access, hit.problem, hit.faults, hit.rules);
        END IF;
    END LOOP;
    IF kept.logged IS NOT NULL AND new_id IS NOT NULL THEN
        INSERT INTO sagdb.superseded (access_id, by_access_id)
        SELECT now_ids[l.ordinality], new_id FROM unnest(kept.logged) WITH ORDINALITY l
        WHERE now_ids[l.ordinality] IS NOT NULL AND NOT EXISTS (
            SELECT FROM unnest(reading.attempts) a WHERE (a.actor, a.subject) IS NOT DISTINCT FROM (l.actor, l.subject))
        ON CONFLICT DO NOTHING;
    END IF;

    IF reading.problem IS NULL OR cardinality(reading.attempts) = 0 THEN
        IF kept.unscreened_id IS NOT NULL THEN
            DELETE FROM sagdb.unscreened WHERE unscreened_id = kept.unscreened_id;
        END IF;
    ELSIF kept.unscreened_id IS NULL THEN
        INSERT INTO sagdb.unscreened (logged_at, access, problem, faults, raised, watch, origin, event, item, known, logged,
                                      logged_ids)
        VALUES (moment, access, reading.problem, reading.faults, now_raised, kept.watch, kept.origin, kept.event,
                kept.item, reading.known, now_logged, now_ids);
    ELSE
        UPDATE sagdb.unscreened
        SET problem = reading.problem, faults = reading.faults, raised = now_raised, known = reading.known,
            logged = now_logged, logged_ids = CASE WHEN kept.logged_ids IS NOT NULL OR new_id IS NOT NULL THEN now_ids END,
            tries = tries + 1, tried_at = clock_timestamp(), retry_at = sagdb.next_try(tries)
        WHERE unscreened_id = kept.unscreened_id;
    END IF;
END $$;

-- When to try an unscreened access again. The wait doubles with each failure, up to a day.
CREATE FUNCTION sagdb.next_try(tries integer) RETURNS timestamptz LANGUAGE sql
RETURN clock_timestamp() + least(2 ^ least(tries, 20), 86400) * interval '1 second';

-- Log and screen one row of a statement whose rows could not be read together; `number` is its place among them.
-- `watch` is NULL for an entry that names only plain columns. After the first thousand rows, look-ups and screening are
-- left to the worker. With `later`, every row's screening is.
CREATE FUNCTION sagdb.capture_row(watch text, origin text, watched regclass, fields text[], numbers integer[],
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
