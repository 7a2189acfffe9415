CREATE OR REPLACE FUNCTION sagdb.queued_by_type(cycle integer) RETURNS TABLE (type text, pairs bigint, last_entry bigint)
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off
BEGIN ATOMIC
    SELECT q.type, count(DISTINCT q.ticket) FILTER (
               WHERE (SELECT true FROM sagdb.alert a WHERE a.ticket = q.ticket) IS NULL
                 AND CASE WHEN (SELECT sagdb.has_windows()) THEN NOT sagdb.raises_nothing(q.cycle_id, q) ELSE true END),
           max(q.entry_id)
    FROM sagdb.queue q WHERE q.kind = 'seen' AND q.set_aside IS NULL AND q.cycle_id <= cycle GROUP BY q.type;
END;

CREATE OR REPLACE FUNCTION sagdb.backlog(through integer) RETURNS TABLE (type text, pairs bigint, last_entry bigint)
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp
BEGIN ATOMIC
    SELECT q.type, q.pairs, q.last_entry FROM sagdb.queued_by_type(through) q;
END;
