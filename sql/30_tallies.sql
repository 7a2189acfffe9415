-- A summary of each recent day of the log, from which leads are found. The worker and `close-cycle` keep it.
--
-- It is no evidence. A day whose tally is missing, or is no longer true, is added up from the log when it is read. So
-- emptying the table makes leads slow for a while, and never wrong.

-- For each actor, the subjects opened and the hours at work, as a mask of 24 bits. For each subject with at least 3
-- readers, their number. `burst` is the most readers of a subject that had at most half as many on the day before, so a
-- tally rests on its eve too.
CREATE TYPE sagdb.tally AS (
    day integer, actors text[], opened integer[], hours integer[], subjects text[], readers integer[], burst integer);

CREATE TABLE sagdb.day_tally (
    starts_at timestamptz PRIMARY KEY,
    ends_at timestamptz NOT NULL,
    zone text NOT NULL,
    made_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    -- It has all the rows that were logged before this.
    checked_until timestamptz NOT NULL,
    -- What sagdb.bulk_changes gave when it was made.
    bulk_changes bigint NOT NULL,
    tally sagdb.tally NOT NULL
);

-- Add up the `wanted` days in one pass over the log. Day n lasts from bounds[n] to bounds[n + 1]. An access belongs to
-- the day of its `at`, unless that is over a day after it arrived. Nested loops are off because they are quadratic
-- here, and the planner picks them for a log that is not analyzed.
CREATE FUNCTION sagdb.add_up(bounds timestamptz[], wanted integer[], zone text, logged_until timestamptz)
RETURNS SETOF sagdb.tally LANGUAGE plpgsql STABLE
SET plan_cache_mode = force_custom_plan SET jit = off SET work_mem = '128MB' SET enable_nestloop = off AS $$
DECLARE
    with_eves integer[] := ARRAY(SELECT DISTINCT n - back FROM unnest(wanted) n, generate_series(0, 1) back WHERE n > back ORDER BY 1);
    since timestamptz := bounds[with_eves[1]];
    until timestamptz := bounds[with_eves[cardinality(with_eves)] + 1];
    -- Finding an access's quarter of an hour in a list is quicker than converting its time to the zone.
    quarters timestamptz[] := ARRAY(SELECT generate_series(date_bin('15 minutes', since, 'epoch'), until, '15 minutes'));
    bits integer[] := ARRAY(SELECT 1 << date_part('hour', q AT TIME ZONE zone)::integer FROM unnest(quarters) q);
BEGIN
    RETURN QUERY
    WITH pairs AS MATERIALIZED (
        SELECT width_bucket(at, bounds) AS day, actor COLLATE "C", subject COLLATE "C", bit_or(bits[width_bucket(at, quarters)]) AS hours
        FROM sagdb.accesses
        WHERE logged_at >= since - interval '24 hours' AND logged_at < logged_until AND at >= since AND at < until
          AND logged_at >= at - interval '24 hours' AND width_bucket(at, bounds) = ANY (with_eves)
          AND actor IS NOT NULL AND subject IS NOT NULL
        GROUP BY 1, 2, 3
    ), by_actor AS (
        SELECT day, actor, count(*)::integer AS n, bit_or(hours) AS hours FROM pairs WHERE day = ANY (wanted) GROUP BY 1, 2
    ), by_subject AS MATERIALIZED (
        SELECT day, subject, count(*)::integer AS n FROM pairs GROUP BY 1, 2 HAVING count(*) > 1)
    SELECT day, a.actors COLLATE "default", a.opened, a.hours, s.subjects COLLATE "default", s.readers, b.burst
    FROM unnest(wanted) day
    LEFT JOIN (SELECT day, array_agg(actor) AS actors, array_agg(n) AS opened, array_agg(hours) AS hours
               FROM by_actor GROUP BY day) a USING (day)
    LEFT JOIN (SELECT day, array_agg(subject) AS subjects, array_agg(n) AS readers
               FROM by_subject WHERE n >= 3 GROUP BY day) s USING (day)
    LEFT JOIN (SELECT day, max(n) AS burst FROM by_subject r WHERE NOT EXISTS (
                   SELECT FROM by_subject eve WHERE eve.subject = r.subject AND eve.day = r.day - 1 AND 2 * eve.n > r.n)
               GROUP BY day) b USING (day);
END $$;

-- The time that a tally of these days rests on. An eve can last 25 hours, and late rows are found by the minute.
CREATE FUNCTION sagdb.with_eve(since timestamptz, until timestamptz) RETURNS tstzrange LANGUAGE sql STABLE
RETURN tstzrange(since - interval '26 hours', until);

-- A count that rises with each import, retraction or pruning of accesses that may be dated in this time. These add or
-- remove rows that were not logged just now.
CREATE FUNCTION sagdb.bulk_changes(dated tstzrange) RETURNS bigint LANGUAGE sql STABLE
RETURN (SELECT count(*) + count(r.import_id) FROM sagdb.import i LEFT JOIN sagdb.retraction r USING (import_id)
        WHERE i.first_at < upper(dated) AND i.last_at >= lower(dated))
     + (SELECT count(*) FROM sagdb.pruning WHERE ends_at > lower(dated) - interval '24 hours');

-- The minutes of `dated` in which the accesses that were logged since `moment` are dated.
CREATE FUNCTION sagdb.minutes_touched(moment timestamptz, dated tstzrange) RETURNS timestamptz[] LANGUAGE plpgsql STABLE
SET plan_cache_mode = force_custom_plan SET jit = off AS $$
BEGIN
    RETURN ARRAY(SELECT DISTINCT date_bin('1 minute', at, 'epoch') FROM sagdb.accesses
                 WHERE logged_at >= moment AND at >= lower(dated) AND at < upper(dated));
END $$;

-- Every row that was logged before this time is committed, and is in the tallies of its days.
CREATE FUNCTION sagdb.tallied_until() RETURNS timestamptz LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN least((SELECT min(checked_until) FROM sagdb.day_tally),
                 coalesce((SELECT copied_until FROM sagdb.person_log_mark), '-infinity'));
END $$;

-- The starts of the days whose stored tallies are still true.
CREATE FUNCTION sagdb.true_tallies() RETURNS SETOF timestamptz LANGUAGE plpgsql STABLE AS $$
DECLARE
    touched timestamptz[] := sagdb.minutes_touched(sagdb.tallied_until(), sagdb.with_eve(min(starts_at), max(ends_at)))
                             FROM sagdb.day_tally HAVING count(*) > 0;
BEGIN
    RETURN QUERY SELECT starts_at FROM sagdb.day_tally t, sagdb.with_eve(starts_at, ends_at) dated
    WHERE t.bulk_changes = sagdb.bulk_changes(dated) AND NOT dated @> ANY (touched);
END $$;

-- Drop the tallies that are untrue or old, and make up to ten that are missing. Returns whether there is more to do.
-- Days are kept for a cycle's length, the 28 days of its history, and the 28 in which its accesses may arrive late.
CREATE FUNCTION sagdb.keep_tallies() RETURNS boolean LANGUAGE plpgsql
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

-- A true tally of each day between the bounds, of the rows that were logged before `logged_until`.
CREATE FUNCTION sagdb.tallies(bounds timestamptz[], zone text, logged_until timestamptz) RETURNS SETOF sagdb.tally
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    missing integer[] := ARRAY(SELECT generate_series(1, cardinality(bounds) - 1));
    stored sagdb.tally;
    item record;
BEGIN
    FOR item IN
        SELECT n, t.tally FROM unnest(missing) n JOIN sagdb.day_tally t ON (starts_at, ends_at) = (bounds[n], bounds[n + 1])
        WHERE t.zone = tallies.zone AND checked_until <= logged_until AND starts_at IN (SELECT sagdb.true_tallies())
    LOOP
        stored := item.tally;
        stored.day := item.n;
        missing := array_remove(missing, item.n);
        RETURN NEXT stored;
    END LOOP;
    RETURN QUERY SELECT * FROM sagdb.add_up(bounds, missing, zone, logged_until) WHERE missing <> '{}';
END $$;

-- A text that changes whenever the accesses do that are dated in [since, until), or were logged in it. Only those that
-- were logged before `logged_until` count. It is quick while the tallies are kept.
CREATE FUNCTION sagdb.log_version(since timestamptz, until timestamptz, logged_until timestamptz) RETURNS text
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET plan_cache_mode = force_custom_plan SET jit = off AS $$
DECLARE
    mark timestamptz := least(sagdb.tallied_until(), logged_until);
    unsettled timestamptz := greatest(mark, since - interval '24 hours');
BEGIN
    RETURN concat_ws(' ', sagdb.bulk_changes(sagdb.with_eve(since, until)),
        (SELECT count(*) FROM sagdb.accesses
         WHERE logged_at >= unsettled AND logged_at < logged_until AND (at >= since AND at < until OR logged_at < until)),
        (SELECT CASE WHEN range_agg(tstzrange(starts_at, ends_at)) @> tstzrange(since, until) THEN max(made_at) ELSE mark END
         FROM sagdb.day_tally WHERE starts_at < until AND ends_at > since AND starts_at IN (SELECT sagdb.true_tallies())));
END $$;
