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

CREATE OR REPLACE FUNCTION sagdb.record(
    charged integer, version integer, from_step integer, to_step integer, left_over float8,
    entries bigint[], decided json, settled json, answered json, permitted bigint[])
RETURNS boolean LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET lock_timeout = '50ms' SET enable_seqscan = off SET enable_bitmapscan = off SET enable_hashjoin = off
SET enable_mergejoin = off SET plan_cache_mode = force_generic_plan SET jit = off AS $$
DECLARE
    by_worker boolean := has_function_privilege(sagdb.caller(), 'sagdb.role_worker()'::regprocedure, 'EXECUTE');
    running sagdb.cycle;
    salt bytea;
    raised integer := 0;
    warned integer := 0;
    unwarned uuid[];
    accessed timestamptz[];
BEGIN
    PERFORM FROM sagdb.budget WHERE cycle_id = charged AND step = from_step FOR NO KEY UPDATE;
    IF NOT FOUND THEN
        RETURN false;
    END IF;
    SELECT * INTO running FROM sagdb.cycle WHERE cycle_id = charged;
    IF running.closed_at IS NOT NULL OR running.config_version <> version OR cardinality(entries) <>
        (SELECT count(*) FROM sagdb.queue WHERE entry_id = ANY (entries))
    THEN
        RETURN false;
    END IF;

    IF decided IS NOT NULL THEN
        SELECT ticket_salt INTO salt FROM sagdb.installation;
        WITH fresh AS MATERIALIZED (
            SELECT d.*, q.at, q.actor, q.subject, q.type, q.rules, q.source, q.config_version, q.evidence,
                   CASE WHEN d.reissued THEN sagdb.ticket_of(salt, charged, q.actor, q.subject, q.type) ELSE q.ticket END
                       AS ticket
            FROM json_to_recordset(decided) d (
                entry bigint, step integer, reissued boolean, signal text, basis text, outcome text, policy text,
                p1 float8, q1 float8, p0 float8, q0 float8, probability float8, cost float8, charge float8)
            JOIN sagdb.queue q ON q.entry_id = d.entry
        ), kept AS (
            INSERT INTO sagdb.alert_evidence
            SELECT ticket, charged, evidence ->> 'actor_name', evidence ->> 'subject_name', evidence -> 'shown'
            FROM fresh WHERE evidence ? 'shown'
        ), stored AS (
            INSERT INTO sagdb.alert (
                ticket, cycle_id, step, raised_at, actor, subject, type, rules, source, config_version, signal, basis,
                outcome, policy, warn_audit, warn_skip, silent_audit, silent_skip, audit_probability, audit_cost, charge)
            SELECT ticket, charged, step, greatest(at, running.starts_at), actor, subject, type, rules, source,
                   config_version, signal, basis, outcome, policy, p1, q1, p0, q0, probability, cost, charge
            FROM fresh)
        SELECT count(*), count(*) FILTER (WHERE signal = 'warn'),
               array_agg(ticket) FILTER (WHERE signal = 'none' AND outcome = 'allow'),
               array_agg(coalesce((evidence ->> 'at')::timestamptz, at)) FILTER (WHERE signal = 'none' AND outcome = 'allow')
        INTO raised, warned, unwarned, accessed FROM fresh;
        IF unwarned IS NOT NULL THEN
            PERFORM sagdb.give_notices(charged, unwarned, accessed);
        END IF;
    END IF;
    IF settled IS NOT NULL THEN
        INSERT INTO sagdb.ledger (cycle_id, step, ticket, at, kind, amount)
        SELECT charged, s.step, (SELECT a.ticket FROM sagdb.alert a WHERE a.cycle_id = charged
                               AND a.actor = q.actor COLLATE "C" AND a.subject = q.subject COLLATE "C"
                               AND a.type = coalesce(s.type, q.type)),
               q.at, s.kind, s.amount
        FROM json_to_recordset(settled) s (entry bigint, step integer, kind text, amount float8, type text)
        JOIN sagdb.queue q ON q.entry_id = s.entry;
    END IF;
    IF answered IS NOT NULL THEN
        INSERT INTO sagdb.answer (ticket, outcome, timed_out)
        SELECT q.ticket, w.outcome, w.timed_out
        FROM json_to_recordset(answered) w (entry bigint, outcome text, timed_out boolean)
        JOIN sagdb.queue q ON q.entry_id = w.entry;
    END IF;
    IF sagdb.protects() THEN
        PERFORM sagdb.issue_permit(actor, subject) FROM sagdb.queue
        WHERE entry_id = ANY (permitted) AND kind = 'request' AND cycle_id = charged
          AND greatest(running.ends_at, at + interval '1 minute') > sagdb.now();
    END IF;
    IF NOT by_worker THEN
        PERFORM sagdb.check_auditors_batch(running, from_step, entries);
    END IF;

    DELETE FROM sagdb.queue WHERE entry_id = ANY (entries);
    UPDATE sagdb.budget SET remaining = left_over, step = to_step, alerts = alerts + raised, warnings = warnings + warned
    WHERE cycle_id = charged;
    RETURN true;
END $$;
