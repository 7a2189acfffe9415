CREATE OR REPLACE FUNCTION sagdb.count_import_days() RETURNS void LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_custom_plan SET jit = off AS $$
DECLARE
    batch sagdb.import;
    zone text := (SELECT timezone FROM sagdb.latest_config);
BEGIN
    FOR batch IN
        SELECT * FROM sagdb.import i
        WHERE (NOT live OR logged_at > (SELECT max(logged_at) FROM sagdb.import WHERE live) - interval '24 weeks')
          AND NOT EXISTS (SELECT FROM sagdb.import_day d WHERE d.import_id = i.import_id)
    LOOP
        INSERT INTO sagdb.import_day
        SELECT batch.import_id, (at AT TIME ZONE zone)::date, count(*), min(at), max(at) FROM sagdb.rows_of(batch)
        WHERE at <= batch.logged_at GROUP BY 2 ON CONFLICT DO NOTHING;
        IF NOT FOUND THEN
            INSERT INTO sagdb.import_day (import_id, accesses) VALUES (batch.import_id, 0);
        END IF;
    END LOOP;
END $$;

CREATE OR REPLACE FUNCTION sagdb.imported_spans() RETURNS tstzrange[] LANGUAGE sql STABLE
RETURN ARRAY(
    WITH days AS (
        SELECT day, sum(accesses) AS accesses, min(first_at) AS first_at, max(last_at) AS last_at FROM sagdb.import_day
        WHERE day IS NOT NULL AND import_id NOT IN (SELECT import_id FROM sagdb.retraction)
          AND import_id IN (SELECT import_id FROM sagdb.import WHERE NOT live) GROUP BY day
    ), solid AS (
        SELECT days.*, day - lag(day) OVER (ORDER BY day) > 7 AS after_gap
        FROM days, (SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY accesses DESC) AS usual FROM days) typical
        WHERE 5 * accesses >= usual AND (accesses > 1 OR usual = 1))
    SELECT tstzrange(min(first_at), max(last_at), '[]')
    FROM (SELECT first_at, last_at, count(*) FILTER (WHERE after_gap) OVER (ORDER BY day) AS span FROM solid) numbered
    GROUP BY span);

CREATE OR REPLACE FUNCTION sagdb.observed_periods(before timestamptz, zone text, length interval, most integer)
RETURNS TABLE (starts_at timestamptz, ends_at timestamptz) LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    installed timestamptz := (SELECT logged_at FROM sagdb.config WHERE version = 1);
    -- Days start where they do for the cycle that is being forecast.
    starts interval := (SELECT f.starts FROM sagdb.config f WHERE f.version = coalesce(
        (SELECT max(config_version) FROM sagdb.cycle WHERE period_starts_at = before), (SELECT version FROM sagdb.latest_config)));
    spans tstzrange[] := sagdb.imported_spans();
    imported timestamptz;
    pruned_until timestamptz := (SELECT max(p.ends_at) FROM sagdb.case_pruning p);
BEGIN
    starts_at := before;
    WHILE most > 0 LOOP
        SELECT p.starts_at, p.ends_at INTO starts_at, ends_at
        FROM sagdb.period_from(starts_at - interval '1 microsecond', zone, length, starts) p;
        EXIT WHEN starts_at < pruned_until;
        IF starts_at < installed THEN
            SELECT max(upper(span)) INTO imported FROM unnest(spans) span WHERE lower(span) < ends_at;
            EXIT WHEN imported IS NULL;
            IF imported < starts_at THEN
                starts_at := (sagdb.period_from(imported, zone, length, starts)).ends_at;
                CONTINUE;
            END IF;
        END IF;
        RETURN NEXT;
        most := most - 1;
    END LOOP;
END $$;

CREATE OR REPLACE FUNCTION sagdb.history_version() RETURNS bigint LANGUAGE sql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp
RETURN (SELECT count(*) FROM sagdb.import_day JOIN sagdb.import USING (import_id) WHERE NOT live) + (SELECT count(*) FROM sagdb.retraction)
       + (SELECT coalesce(max(pruning_id), 0) FROM sagdb.case_pruning);
