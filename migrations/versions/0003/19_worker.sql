CREATE OR REPLACE FUNCTION sagdb.tidy() RETURNS void LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    DELETE FROM sagdb.worker WHERE seen_at < clock_timestamp() - interval '1 day';
    -- Expired permits are kept for an hour, for the transactions that began while they were valid.
    DELETE FROM sagdb.permit WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM sagdb.permit WHERE expires_at < sagdb.transaction_time() - interval '1 hour'
        LIMIT 20000 FOR UPDATE SKIP LOCKED));
    PERFORM sagdb.count_import_days();
END $$;

CREATE OR REPLACE FUNCTION sagdb.claim(most integer, skip bigint[] DEFAULT '{}', through integer DEFAULT NULL)
RETURNS SETOF sagdb.claimed LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
-- These settings force index plans, because the queue's statistics are always stale: it is empty one moment and holds a
-- bulk load the next.
SET enable_seqscan = off SET enable_bitmapscan = off SET enable_hashjoin = off SET enable_mergejoin = off
SET plan_cache_mode = force_generic_plan SET jit = off AS $$
DECLARE
    oldest integer;
    newest integer;
    newest_ends timestamptz;
    windows boolean := sagdb.has_windows();
BEGIN
    PERFORM sagdb.open_cycles();
    SELECT min(c.cycle_id), max(c.cycle_id), max(c.ends_at) INTO oldest, newest, newest_ends
    FROM sagdb.cycle c WHERE c.closed_at IS NULL;
    RETURN QUERY
    SELECT q.entry_id, q.kind, q.ticket::text AS ticket, q.actor, q.subject, q.type, q.config_version,
           date_part('epoch', q.at) AS at,
           c.cycle_id, c.config_version AS cycle_version, b.step, b.remaining, b.alerts,
           CASE WHEN q.kind = 'request' THEN (SELECT w.outcome FROM sagdb.answer w WHERE w.ticket = q.ticket) END
               AS answered,
           q.kind = 'request' AND (
               SELECT true FROM sagdb.queue s
               WHERE s.ticket = q.ticket AND s.kind = 'seen' AND s.entry_id < q.entry_id LIMIT 1) IS NOT NULL
               AS seen_first,
           a.ticket::text AS alert_ticket, a.outcome, a.audit_probability * a.audit_cost AS owed,
           CASE WHEN a.ticket IS NOT NULL THEN a.charge + coalesce((
               SELECT sum(CASE l.kind WHEN 'quit' THEN -l.amount ELSE l.amount END)
               FROM sagdb.ledger l WHERE l.ticket = a.ticket), 0) END AS held,
           CASE WHEN a.outcome = 'allow' THEN 'through' WHEN a.ticket IS NOT NULL THEN coalesce((
               SELECT max(l.kind) FROM sagdb.ledger l WHERE l.ticket = a.ticket), 'open') END AS state,
           CASE WHEN q.cycle_id <> c.cycle_id THEN (
               SELECT CASE WHEN EXISTS (SELECT FROM sagdb.draw d WHERE d.ticket = e.ticket)
                                OR EXISTS (SELECT FROM sagdb.ledger l WHERE l.ticket = e.ticket AND l.kind = 'through')
                                OR NOT EXISTS (SELECT FROM sagdb.ledger l WHERE l.ticket = e.ticket)
                           THEN 'drawn' ELSE 'left out' END
               FROM sagdb.alert e WHERE e.ticket = q.ticket AND e.cycle_id < c.cycle_id) END AS earlier,
           CASE WHEN a.ticket IS NULL THEN greatest((
               SELECT max((SELECT e.audit_probability FROM sagdb.alert e WHERE e.ticket = r.ticket))
               FROM sagdb.response r
               WHERE r.actor = q.actor AND r.subject = q.subject AND NOT r.proceed
                 AND r.logged_at > q.at - interval '720 hours'), (
               SELECT max(e.audit_probability) FROM sagdb.alert e
               WHERE e.cycle_id = q.deciding AND e.actor = q.actor COLLATE "C" AND e.subject = q.subject COLLATE "C"
                 AND sagdb.got_through(e) IS NULL)) END AS quit_at,
           b.warnings, a.type AS alert_type,
           CASE WHEN windows AND q.kind = 'seen' AND a.ticket IS NULL
                THEN sagdb.is_quiet(q.deciding, q.actor, q.subject, q.rules, q.at, q.config_version)
                ELSE false END AS quiet
    FROM (
        SELECT e.*, greatest(least(e.cycle_id, newest), oldest) AS deciding FROM sagdb.queue e
        WHERE e.set_aside IS NULL AND e.entry_id <> ALL (skip)
          -- An entry from just past a boundary waits for the next claim to open its cycle.
          AND (e.cycle_id <= newest OR e.at < newest_ends)
          AND (through IS NULL OR greatest(least(e.cycle_id, newest), oldest) <= through)
        ORDER BY e.kind = 'seen', e.entry_id LIMIT most
    ) q
    JOIN sagdb.cycle c ON c.cycle_id = q.deciding
    JOIN sagdb.budget b ON b.cycle_id = q.deciding
    LEFT JOIN LATERAL (
        SELECT * FROM sagdb.alert e
        WHERE e.cycle_id = q.deciding AND e.actor = q.actor COLLATE "C" AND e.subject = q.subject COLLATE "C"
          -- An entry belongs to the alert with its ticket or its type. An access that has already happened also joins
          -- an alert that covers its type, if the actor got through that one. For a request, the gate has made this
          -- search already.
          AND (e.ticket = q.ticket OR e.type = q.type
               OR q.kind = 'seen' AND sagdb.covers(e, q.type, q.config_version) AND sagdb.got_through(e) IS NOT NULL)
        ORDER BY e.ticket = q.ticket DESC, e.type = q.type DESC, e.step DESC LIMIT 1) a ON true
    ORDER BY q.kind = 'seen', q.entry_id;
END $$;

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
