-- Storing and screening one access, and screening it again if that failed.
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
    retry_at timestamptz NOT NULL DEFAULT clock_timestamp()
);
CREATE INDEX unscreened_retry ON sagdb.unscreened (retry_at);

-- Queue an alert for an access that has already happened.
CREATE FUNCTION sagdb.enqueue_seen(hit sagdb.screening, source text, moment timestamptz) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO sagdb.queue (kind, ticket, cycle_id, at, actor, subject, type, rules, source, config_version)
    SELECT 'seen', sagdb.ticket_for(i.ticket_salt, c.cycle_id, hit.actor, hit.subject), c.cycle_id, moment,
           hit.actor, hit.subject, hit.type, hit.rules, source, hit.version
    FROM sagdb.installation i, sagdb.cycle_at(moment) c;
    PERFORM sagdb.wake_worker();
END $$;

CREATE FUNCTION sagdb.log_access(attempt sagdb.attempt, origin text, moment timestamptz) RETURNS sagdb.screening
LANGUAGE plpgsql AS $$
DECLARE
    hit sagdb.screening := sagdb.screen(attempt);
BEGIN
    INSERT INTO sagdb.access (logged_at, at, actor, subject, action, source, origin, context)
    VALUES (moment, attempt.at, hit.actor, hit.subject, attempt.action, attempt.source, origin, attempt.context);
    IF hit.problem IS NOT NULL THEN
        INSERT INTO sagdb.unscreened (logged_at, access, problem, faults, raised)
        VALUES (moment, attempt, hit.problem, hit.faults, hit.rules);
    END IF;
    RETURN hit;
END $$;

-- Watched rows, one at a time: for small statements, and where a rule has broken the set-based way.
-- Past the first thousand, and once a table has been found locked, the worker screens them instead.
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
            PERFORM sagdb.enqueue_seen(hit, 'watch', moment);
        END IF;
    END LOOP;
    IF done < cardinality(attempts) THEN
        INSERT INTO sagdb.access (logged_at, at, actor, subject, action, source, origin)
        SELECT moment, a.at, sagdb.actor_key(a.actor), sagdb.subject_key(a.subject), a.action, a.source, origin
        FROM unnest(attempts[done + 1:]) a;
        INSERT INTO sagdb.unscreened (logged_at, access, problem)
        SELECT moment, a, 'left to the worker' FROM unnest(attempts[done + 1:]) a;
    END IF;
END $$;

-- A watched row that its trigger could not read as compiled: a column was renamed, dropped or retyped,
-- or `where` raised. `fields` and `numbers` give the actor, subject, time and action columns by their
-- name and position at the time of `apply`.
CREATE FUNCTION sagdb.salvage(watched regclass, fields text[], numbers integer[], item jsonb, event text,
                              moment timestamptz) RETURNS sagdb.attempt LANGUAGE plpgsql STABLE AS $$
DECLARE
    attempt sagdb.attempt;
BEGIN
    FOR place IN 1..4 LOOP
        IF NOT item ? fields[place] THEN
            fields[place] := (SELECT attname FROM pg_attribute WHERE attrelid = watched AND attnum = numbers[place]);
        END IF;
    END LOOP;
    attempt := ROW(item ->> fields[1], item ->> fields[2], moment, coalesce(item ->> fields[4], event),
                   'watch', NULL);
    BEGIN
        attempt.at := coalesce((item ->> fields[3])::timestamptz, moment);
    EXCEPTION WHEN data_exception THEN
        NULL;
    END;
    RETURN attempt;
END $$;

-- Try up to `most` unscreened accesses again: those that are due, or all not tried `since` a time.
-- Returns how many were tried. One that still fails waits twice as long, up to a day.
CREATE FUNCTION sagdb.rescreen(most integer, since timestamptz DEFAULT NULL) RETURNS integer LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_custom_plan AS $$
DECLARE
    item sagdb.unscreened;
    hit sagdb.screening;
    tried integer := 0;
BEGIN
    FOR item IN
        SELECT * FROM sagdb.unscreened
        WHERE CASE WHEN since IS NULL THEN retry_at <= statement_timestamp() ELSE tried_at < since END
        ORDER BY retry_at LIMIT most FOR UPDATE SKIP LOCKED
    LOOP
        tried := tried + 1;
        hit := sagdb.screen(item.access);
        IF NOT hit.rules <@ item.raised THEN
            PERFORM sagdb.enqueue_seen(hit, (item.access).source, sagdb.now());
        END IF;
        IF hit.problem IS NULL THEN
            DELETE FROM sagdb.unscreened WHERE unscreened_id = item.unscreened_id;
        ELSE
            UPDATE sagdb.unscreened
            SET problem = hit.problem, faults = hit.faults, tries = tries + 1, tried_at = clock_timestamp(),
                raised = ARRAY(SELECT unnest(raised) UNION SELECT unnest(hit.rules)),
                retry_at = clock_timestamp() + least(2 ^ least(tries, 20), 86400) * interval '1 second'
            WHERE unscreened_id = item.unscreened_id;
        END IF;
        IF hit.problem = 'table locked' THEN
            RETURN 0;
        END IF;
    END LOOP;
    RETURN tried;
END $$;
