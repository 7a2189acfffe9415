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

CREATE OR REPLACE FUNCTION sagdb.capture_row(watch text, origin text, watched regclass, fields text[], numbers integer[],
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
