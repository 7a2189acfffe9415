-- What became of leads. They are worked out from the log, in sagdb/leads.

-- The leads that an officer has looked at and put aside.
-- `key` is the subject's for the kind `readers`, and otherwise the actor's. `score` is the one that the officer saw.
CREATE TABLE sagdb.dismissed_lead (
    dismissal_id bigint PRIMARY KEY DEFAULT nextval('sagdb.evidence_id'),
    logged_at timestamptz NOT NULL DEFAULT sagdb.stamp(),
    writer xid8 NOT NULL DEFAULT pg_current_xact_id(),
    db_user text NOT NULL DEFAULT sagdb.login(),
    cycle_id integer NOT NULL,
    kind text NOT NULL CHECK (kind IN ('volume', 'hours', 'readers')),
    key text NOT NULL,
    day date NOT NULL,
    score float8 NOT NULL,
    reason text NOT NULL
);
CREATE INDEX dismissed_lead_day ON sagdb.dismissed_lead (day);
SELECT sagdb.make_append_only('sagdb.dismissed_lead');

CREATE FUNCTION sagdb.dismiss_lead(cycle_id integer, kind text, key text, day date, score float8, reason text) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF (btrim(reason, E' \t\r\n') <> '') IS NOT TRUE THEN
        RAISE EXCEPTION 'dismissing a lead needs a reason' USING ERRCODE = 'invalid_parameter_value';
    ELSIF NOT EXISTS (SELECT FROM sagdb.cycle c WHERE c.cycle_id = dismiss_lead.cycle_id) THEN
        RAISE EXCEPTION 'there is no cycle %', cycle_id USING ERRCODE = 'invalid_parameter_value';
    ELSIF kind <> 'readers' AND key = ANY (sagdb.own_actors()) THEN
        RAISE EXCEPTION 'this lead is about you' USING ERRCODE = 'insufficient_privilege', HINT = 'another auditor must look at it';
    END IF;
    PERFORM sagdb.refuse_size('reason', octet_length(reason), 32768);
    INSERT INTO sagdb.dismissed_lead (cycle_id, kind, key, day, score, reason) VALUES (cycle_id, kind, key, day, score, reason);
END $$;

-- The leads that closes have found, so that each is in one digest, and is counted until someone has dealt with it. It is
-- no evidence. A lead no longer `stands` once a later search of its cycle has not found it, as after a retraction.
CREATE TABLE sagdb.found_lead (
    lead text PRIMARY KEY,
    cycle_id integer NOT NULL,
    kind text NOT NULL,
    key text NOT NULL,
    day date NOT NULL,
    score float8 NOT NULL,
    found_at timestamptz NOT NULL DEFAULT sagdb.now(),
    stands boolean NOT NULL DEFAULT true,
    in_digest integer
);

-- The last cycle after whose close the leads were searched for.
CREATE TABLE sagdb.lead_mark (only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row), cycle_id integer NOT NULL);

-- The closed cycles whose leads may have changed since the last search: those in which an access is dated that has come
-- or gone since, and the latest. Accesses that are over 28 days late count for no lead.
CREATE FUNCTION sagdb.cycles_to_search() RETURNS SETOF integer LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_custom_plan SET jit = off AS $$
DECLARE
    -- A transaction that was still running at the last search's close may have logged accesses before it.
    since timestamptz := coalesce(
        (SELECT min(c.starts_at) FROM sagdb.seal s JOIN sagdb.cycle c USING (cycle_id)
         WHERE s.in_flight && (SELECT in_flight FROM sagdb.seal JOIN sagdb.lead_mark USING (cycle_id))),
        (SELECT ends_at FROM sagdb.cycle JOIN sagdb.lead_mark USING (cycle_id)), (SELECT min(starts_at) FROM sagdb.cycle));
    bounds timestamptz[] := ARRAY(SELECT starts_at FROM sagdb.cycle WHERE ends_at > since - interval '28 days' ORDER BY 1);
BEGIN
    RETURN QUERY
    WITH touched AS MATERIALIZED (
        SELECT DISTINCT width_bucket(at, bounds) AS place FROM sagdb.accesses WHERE logged_at >= since
    ), in_bulk AS MATERIALIZED (
        SELECT d.first_at, d.last_at FROM sagdb.import i JOIN sagdb.import_day d USING (import_id)
        LEFT JOIN sagdb.retraction r USING (import_id)
        WHERE NOT i.live AND i.logged_at >= since OR r.logged_at >= since)
    SELECT cycle_id FROM sagdb.cycle c
    WHERE closed_at IS NOT NULL AND (
        starts_at IN (SELECT bounds[place] FROM touched) OR cycle_id = (SELECT max(cycle_id) FROM sagdb.seal)
        OR EXISTS (SELECT FROM in_bulk WHERE first_at < c.ends_at AND last_at >= c.starts_at))
    ORDER BY cycle_id;
END $$;

-- Keep what a search of these cycles has found.
CREATE FUNCTION sagdb.keep_leads(searched integer[], leads json) RETURNS void LANGUAGE sql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp
BEGIN ATOMIC
    INSERT INTO sagdb.lead_mark (cycle_id) SELECT max(cycle_id) FROM sagdb.seal WHERE cycle_id = ANY (searched) HAVING count(*) > 0
    ON CONFLICT (only_row) DO UPDATE SET cycle_id = greatest(lead_mark.cycle_id, excluded.cycle_id);
    UPDATE sagdb.found_lead SET stands = false WHERE cycle_id = ANY (searched);
    INSERT INTO sagdb.found_lead (lead, cycle_id, kind, key, day, score)
    SELECT DISTINCT ON (lead) * FROM json_to_recordset(leads) l (lead text, cycle_id integer, kind text, key text, day date, score float8)
    ORDER BY lead, cycle_id DESC
    ON CONFLICT (lead) DO UPDATE SET cycle_id = excluded.cycle_id, score = excluded.score, stands = true;
END;

-- Give a digest the leads that have been in none, unless it is too late to write it. The lock keeps it from being sent
-- before this transaction has written it.
CREATE FUNCTION sagdb.leads_for_digest(closed integer) RETURNS TABLE (cycle_id integer, kind text) LANGUAGE sql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp
BEGIN ATOMIC
    SELECT FROM sagdb.outbox o WHERE o.kind = 'digest' AND o.cycle_id = closed FOR UPDATE;
    UPDATE sagdb.found_lead l SET in_digest = closed
    WHERE stands AND in_digest IS NULL AND closed IN (TABLE sagdb.unwritten_digest) RETURNING l.cycle_id, l.kind;
END;
