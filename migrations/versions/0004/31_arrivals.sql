CREATE TABLE sagdb.arrival (way text, hour timestamptz, last_at timestamptz NOT NULL, PRIMARY KEY (way, hour));

CREATE TABLE sagdb.arrival_mark (only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row), counted_until timestamptz NOT NULL);

CREATE TABLE sagdb.accepted_silence (
    silence_id bigint PRIMARY KEY DEFAULT nextval('sagdb.evidence_id'),
    logged_at timestamptz NOT NULL DEFAULT sagdb.stamp(),
    writer xid8 NOT NULL DEFAULT pg_current_xact_id(),
    db_user text NOT NULL DEFAULT sagdb.login(),
    way text NOT NULL,
    day date,
    reason text NOT NULL
);

SELECT sagdb.make_append_only('sagdb.accepted_silence');

CREATE OR REPLACE FUNCTION sagdb.logged_arrivals(since timestamptz, until timestamptz) RETURNS SETOF sagdb.arrival LANGUAGE plpgsql STABLE
SET plan_cache_mode = force_custom_plan SET jit = off AS $$
DECLARE
    applications text[] := ARRAY(SELECT rolname::text FROM pg_roles WHERE sagdb.is_app(rolname));
BEGIN
    RETURN QUERY
    SELECT CASE source WHEN 'cds' THEN 'cds ' || regexp_replace(origin, '^.*? for ', '')
                       WHEN 'gate' THEN 'gate' || CASE WHEN split_part(origin, ' for ', 1) = ANY (applications) THEN ' ' || origin ELSE '' END
                       ELSE source || ' ' || origin END, hour, max(last_at)
    FROM (SELECT source, origin, date_bin('1 hour', logged_at, 'epoch') AS hour, max(logged_at) AS last_at FROM sagdb.access
          WHERE logged_at >= since AND logged_at < until AND source <> 'import'
            AND access_id NOT IN (SELECT by_access_id FROM sagdb.superseded WHERE logged_at >= since) GROUP BY 1, 2, 3
          UNION ALL
          SELECT 'watch', origin, date_bin('1 hour', logged_at, 'epoch'), max(logged_at) FROM sagdb.deferred
          WHERE logged_at >= since AND logged_at < until GROUP BY 2, 3) by_origin
    GROUP BY 1, 2;
END $$;

CREATE OR REPLACE FUNCTION sagdb.arrivals_counted_until() RETURNS timestamptz LANGUAGE sql STABLE
RETURN coalesce((SELECT counted_until FROM sagdb.arrival_mark), sagdb.transaction_time() - interval '1 year');

CREATE OR REPLACE FUNCTION sagdb.keep_arrivals() RETURNS boolean LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    settled timestamptz;
    since timestamptz;
    until timestamptz;
BEGIN
    IF pg_try_advisory_xact_lock('sagdb.person_log'::regclass::oid::bigint) THEN
        settled := (SELECT copied_until FROM sagdb.person_log_mark);
    END IF;
    IF settled IS NULL THEN
        RETURN false;
    END IF;
    since := sagdb.arrivals_counted_until();
    until := least(settled, since + interval '1 week');
    INSERT INTO sagdb.arrival AS a SELECT * FROM sagdb.logged_arrivals(since, until)
    ON CONFLICT (way, hour) DO UPDATE SET last_at = greatest(a.last_at, excluded.last_at);
    DELETE FROM sagdb.arrival a USING (SELECT way, max(hour) AS hour FROM sagdb.arrival GROUP BY way) latest
    WHERE a.way = latest.way AND a.hour < latest.hour - interval '12 weeks';
    INSERT INTO sagdb.arrival_mark (counted_until) VALUES (until) ON CONFLICT (only_row) DO UPDATE SET counted_until = until;
    RETURN until < settled;
END $$;

CREATE OR REPLACE FUNCTION sagdb.arrivals() RETURNS TABLE (way text, times timestamptz[], retired_at timestamptz) LANGUAGE sql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp
BEGIN ATOMIC
    WITH watched AS (SELECT 'watch ' || (watch ->> 'table') AS way FROM sagdb.description, jsonb_array_elements(wanted -> 'watches') watch)
    SELECT way, coalesce(array_agg(DISTINCT at) FILTER (WHERE at <= (SELECT sagdb.now())), '{}'),
           (SELECT max(logged_at) FROM sagdb.accepted_silence s WHERE s.way = every_way.way AND day IS NULL)
    FROM (SELECT way, last_at FROM sagdb.arrival
          UNION ALL SELECT way, last_at FROM sagdb.logged_arrivals(sagdb.arrivals_counted_until(), 'infinity')
          UNION ALL (SELECT 'import', max(logged_at) FROM sagdb.import
                     WHERE live AND import_id NOT IN (SELECT import_id FROM sagdb.retraction)
                     GROUP BY date_bin('1 hour', logged_at, 'epoch') ORDER BY 2 DESC LIMIT 12 * 7 * 24)
          UNION ALL SELECT way, NULL FROM watched) every_way (way, at)
    WHERE NOT starts_with(way, 'watch ') OR way IN (TABLE watched)
       OR EXISTS (SELECT FROM sagdb.description WHERE wanted ? 'detached' OR wanted -> 'refused' <> '[]')
    GROUP BY way ORDER BY way;
END;

CREATE OR REPLACE VIEW sagdb.imported_day AS
WITH counted AS (
    SELECT day, d.accesses, live, import_id, (logged_at AT TIME ZONE (SELECT timezone FROM sagdb.latest_config))::date AS imported_on
    FROM sagdb.import_day d JOIN sagdb.import USING (import_id)
    WHERE day IS NOT NULL AND import_id NOT IN (SELECT import_id FROM sagdb.retraction)
), recent AS (SELECT * FROM counted WHERE (SELECT max(day) FROM counted WHERE live) - day BETWEEN 0 AND 168)
SELECT day, sum(accesses)::bigint AS accesses, bool_or(live) AS live,
       (SELECT max(imported_on) - percentile_disc(0.25) WITHIN GROUP (ORDER BY lag)
        FROM (SELECT imported_on, imported_on - max(day) AS lag FROM recent WHERE live GROUP BY imported_on) nights) AS due_until
FROM recent GROUP BY day;
