-- What the forecast learns from: counts, never keys.

-- The latest whole periods before a moment that sagdb saw, live or by import, newest first.
CREATE FUNCTION sagdb.observed_periods(before timestamptz, zone text, length interval, most integer)
RETURNS TABLE (starts_at timestamptz, ends_at timestamptz) LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    installed timestamptz := (SELECT logged_at FROM sagdb.config WHERE version = 1);
    imported timestamptz;
BEGIN
    starts_at := before;
    WHILE most > 0 LOOP
        SELECT p.starts_at, p.ends_at INTO starts_at, ends_at
        FROM sagdb.period(starts_at - interval '1 microsecond', zone, length) p;
        IF starts_at < installed THEN
            SELECT max(i.last_at) INTO imported FROM sagdb.import i WHERE NOT i.live AND i.first_at < ends_at;
            EXIT WHEN imported IS NULL;
            IF imported < starts_at THEN
                starts_at := (sagdb.period(imported, zone, length)).ends_at;
                CONTINUE;
            END IF;
        END IF;
        RETURN NEXT;
        most := most - 1;
    END LOOP;
END $$;

-- One period's alerts, a pair once, with their position in it from 0 to 1.
CREATE FUNCTION sagdb.period_alerts(starts timestamptz, ends timestamptz)
RETURNS TABLE (type text, at float8) LANGUAGE sql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off
BEGIN ATOMIC
    SELECT DISTINCT ON (actor, subject) type,
           date_part('epoch', raised_at - starts) / date_part('epoch', ends - starts)
    FROM (
        SELECT a.actor, a.subject, a.type, a.raised_at FROM sagdb.alert a
        WHERE a.cycle_id = ANY (ARRAY(SELECT cycle_id FROM sagdb.cycle WHERE starts_at < ends AND ends_at > starts))
        UNION ALL
        SELECT actor, subject, type, raised_at FROM sagdb.past_alert
    ) every_alert
    WHERE raised_at >= starts AND raised_at < ends
    ORDER BY actor, subject, raised_at;
END;

-- Changes whenever history is imported.
CREATE FUNCTION sagdb.history_version() RETURNS bigint LANGUAGE sql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp
RETURN (SELECT count(*) FROM sagdb.import WHERE NOT live);
