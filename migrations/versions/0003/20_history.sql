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
