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
    -- For a watched row whose own SQL could not be evaluated: all that it takes to read it again.
    watch text,
    origin text,
    event text,
    item json
);
CREATE INDEX unscreened_retry ON sagdb.unscreened (retry_at);

-- A statement waits once for a locked table of the host's, however many rows it writes. That it has
-- given up is noted in a setting. Anyone can write a setting, so the note is one that only sagdb can make.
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

-- The number-th row of a statement that could not be read as a whole. `watch` is NULL for an entry that
-- names only columns, which `salvage` reads in full. Any other row is read by itself, and if that fails too it
-- is logged as far as it can be, and kept for the worker.
CREATE FUNCTION sagdb.capture_row(watch text, origin text, watched regclass, fields text[], numbers integer[],
                                  item json, event text, moment timestamptz, number bigint) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    reading sagdb.reading := ROW(NULL, 'left to the worker', '{}');
    salvaged sagdb.attempt;
    hit sagdb.screening;
    columns jsonb := '{}';
BEGIN
    IF watch IS NOT NULL AND number <= 1000 THEN
        reading := sagdb.read_row(watch, item, event, moment);
        IF reading.attempts IS NOT NULL THEN
            PERFORM sagdb.capture(reading.attempts, origin, moment);
            RETURN;
        END IF;
    END IF;
    BEGIN
        -- A json column may hold an escape that jsonb refuses.
        columns := regexp_replace(item::text, E'\\\\u(0000|d[89a-f]..)', 'u', 'gi');
    EXCEPTION WHEN OTHERS THEN
        NULL;
    END;
    salvaged := sagdb.salvage(watched, fields, numbers, columns, event, moment);
    IF watch IS NULL AND number <= 1000 THEN
        PERFORM sagdb.capture(ARRAY[salvaged], origin, moment);
        RETURN;
    END IF;
    -- A `where` that raises an error leaves nothing out.
    IF reading.faults <> '{}' THEN
        hit := sagdb.screen(salvaged);
        IF hit.rules <> '{}' THEN
            PERFORM sagdb.enqueue_seen(hit, 'watch', moment);
        END IF;
    END IF;
    INSERT INTO sagdb.access (logged_at, at, actor, subject, action, source, origin)
    VALUES (moment, salvaged.at, sagdb.actor_key(salvaged.actor), sagdb.subject_key(salvaged.subject),
            salvaged.action, salvaged.source, origin);
    INSERT INTO sagdb.unscreened (logged_at, access, problem, faults, raised, watch, origin, event, item)
    VALUES (moment, salvaged, coalesce(reading.problem, 'left to the worker'), coalesce(reading.faults, '{}'),
            coalesce(hit.rules, '{}'), watch, origin, event, CASE WHEN watch IS NOT NULL THEN item END);
END $$;
