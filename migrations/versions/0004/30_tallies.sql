CREATE OR REPLACE FUNCTION sagdb.keep_tallies() RETURNS boolean LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    latest sagdb.config := ROW(f.*) FROM sagdb.latest_config f;
    settled timestamptz;
    bounds timestamptz[];
    touched timestamptz[];
    wanted integer[];
BEGIN
    -- This is the lock of the look-up by person, whose mark says how far the log is complete.
    IF pg_try_advisory_xact_lock('sagdb.person_log'::regclass::oid::bigint) THEN
        settled := (SELECT copied_until FROM sagdb.person_log_mark);
    END IF;
    IF settled IS NULL OR latest.version IS NULL THEN
        RETURN false;
    END IF;
    bounds := ARRAY(
        SELECT DISTINCT (midnight + latest.starts) AT TIME ZONE latest.timezone
        FROM date_trunc('day', sagdb.now() AT TIME ZONE latest.timezone) today,
             generate_series(date_trunc('day', today - latest.length) - interval '58 days', today, '1 day') midnight ORDER BY 1);
    DELETE FROM sagdb.day_tally
    WHERE starts_at NOT IN (SELECT sagdb.true_tallies()) OR starts_at <> ALL (bounds) OR zone <> latest.timezone;
    UPDATE sagdb.day_tally SET checked_until = settled WHERE checked_until <> settled;

    -- A day that has just got a late row waits until that row is behind the mark.
    touched := sagdb.minutes_touched(settled, sagdb.with_eve(bounds[1], bounds[cardinality(bounds)]));
    wanted := ARRAY(
        SELECT n FROM generate_series(2, cardinality(bounds) - 1) n
        WHERE bounds[n + 1] <= settled AND bounds[n] NOT IN (SELECT starts_at FROM sagdb.day_tally)
          AND NOT sagdb.with_eve(bounds[n], bounds[n + 1]) @> ANY (touched) ORDER BY n DESC LIMIT 10);
    INSERT INTO sagdb.day_tally (starts_at, ends_at, zone, checked_until, bulk_changes, tally)
    SELECT bounds[day], bounds[day + 1], latest.timezone, settled,
           sagdb.bulk_changes(sagdb.with_eve(bounds[day], bounds[day + 1])), t
    FROM sagdb.add_up(bounds, wanted, latest.timezone, 'infinity') t WHERE wanted <> '{}';
    RETURN cardinality(wanted) = 10;
END $$;
