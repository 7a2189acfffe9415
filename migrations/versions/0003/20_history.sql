CREATE OR REPLACE FUNCTION sagdb.observed_periods(before timestamptz, zone text, length interval, most integer)
RETURNS TABLE (starts_at timestamptz, ends_at timestamptz) LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    installed timestamptz := (SELECT logged_at FROM sagdb.config WHERE version = 1);
    -- Days start where they do for the cycle that is being forecast.
    starts interval := (SELECT f.starts FROM sagdb.config f WHERE f.version = coalesce(
        (SELECT max(config_version) FROM sagdb.cycle WHERE period_starts_at = before), (SELECT max(version) FROM sagdb.config)));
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
RETURN (SELECT count(*) FROM sagdb.import_day) + (SELECT count(*) FROM sagdb.retraction)
       + (SELECT coalesce(max(pruning_id), 0) FROM sagdb.case_pruning);

CREATE OR REPLACE FUNCTION sagdb.gate_counts(running integer)
RETURNS TABLE (cycle_id integer, type text, alerts bigint, by_gate bigint, would_warn boolean) LANGUAGE sql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off
BEGIN ATOMIC
    WITH latest AS (
        SELECT ends_at FROM sagdb.cycle WHERE cycle_id = (SELECT max(cycle_id) FROM sagdb.alert WHERE cycle_id < running)
    ), since AS (
        SELECT coalesce(min(c.cycle_id), 0) AS cycle_id FROM sagdb.cycle c, latest
        WHERE c.ends_at > latest.ends_at - interval '14 days')
    SELECT cycle_id, type, count(*), count(*) FILTER (WHERE source = 'gate'), bool_or(would_warn)
    FROM (
        SELECT cycle_id, type, source, warn_audit + warn_skip > 0 OR policy IN ('sse', 'fallback') AS would_warn
        FROM sagdb.alert
        WHERE cycle_id BETWEEN (TABLE since) AND running AND ticket NOT IN (SELECT unnest(tickets) FROM sagdb.retraction)
        UNION ALL
        (SELECT DISTINCT ON (cycle_id, actor, subject, type) cycle_id, type, source, false FROM sagdb.queue q
         WHERE kind IN ('request', 'seen') AND cycle_id BETWEEN (TABLE since) AND running
           AND NOT EXISTS (SELECT FROM sagdb.alert a WHERE a.ticket = q.ticket)
         ORDER BY cycle_id, actor, subject, type, entry_id)
    ) every_alert
    GROUP BY cycle_id, type;
END;
