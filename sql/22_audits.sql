-- Closing a cycle, and the verdicts on its audits.

CREATE TABLE sagdb.seal (
    cycle_id integer PRIMARY KEY REFERENCES sagdb.cycle,
    closed_at timestamptz NOT NULL,
    -- Transactions that had not ended at the close, or whose deferred accesses were not in the log yet. A later seal
    -- covers their rows.
    in_flight xid8[] NOT NULL,
    -- For each part of the evidence, a digest of each row, or of each block of accesses.
    manifest jsonb NOT NULL,
    previous text,
    seal text NOT NULL
);

-- Every pair that took part in a draw, under its gravest alert. It cannot be committed without its seal.
CREATE TABLE sagdb.draw (
    ticket uuid PRIMARY KEY REFERENCES sagdb.alert,
    cycle_id integer NOT NULL REFERENCES sagdb.seal DEFERRABLE INITIALLY DEFERRED,
    probability float8 NOT NULL CHECK (probability BETWEEN 0 AND 1),
    repeater boolean NOT NULL,
    drawn boolean NOT NULL CHECK (probability > 0 OR NOT drawn)
);
CREATE INDEX draw_cycle ON sagdb.draw (cycle_id);
CREATE INDEX draw_audit ON sagdb.draw (cycle_id) INCLUDE (ticket) WHERE drawn;

-- A case that an auditor opened by hand, say after a complaint. It takes verdicts, and has no part in the budget, the
-- draw or the estimate.
CREATE TABLE sagdb.opened_case (
    ticket uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    logged_at timestamptz NOT NULL DEFAULT sagdb.stamp(),
    writer xid8 NOT NULL DEFAULT pg_current_xact_id(),
    db_user text NOT NULL DEFAULT sagdb.login(),
    cycle_id integer NOT NULL,
    actor text COLLATE "C" NOT NULL,
    subject text COLLATE "C" NOT NULL,
    reason text NOT NULL,
    -- The pair as screening found it then.
    config_version integer,
    rules text[] NOT NULL,
    actor_name text,
    subject_name text,
    shown jsonb
);
CREATE INDEX opened_case_time ON sagdb.opened_case (logged_at);
SELECT sagdb.make_append_only('sagdb.opened_case');

CREATE TABLE sagdb.verdict (
    verdict_id bigint PRIMARY KEY DEFAULT nextval('sagdb.evidence_id'),
    logged_at timestamptz NOT NULL DEFAULT sagdb.stamp(),
    writer xid8 NOT NULL DEFAULT pg_current_xact_id(),
    db_user text NOT NULL DEFAULT sagdb.login(),
    -- The ticket of an audit or of an opened case.
    ticket uuid NOT NULL,
    verdict text NOT NULL CHECK (verdict IN ('appropriate', 'violation', 'inconclusive')),
    note text,
    reviewer text
);
CREATE INDEX verdict_ticket ON sagdb.verdict (ticket, verdict_id);
CREATE INDEX verdict_violation ON sagdb.verdict (ticket) WHERE verdict = 'violation';
CREATE INDEX verdict_time ON sagdb.verdict (logged_at);

-- The verdict in force on each case. The rows before it are its history.
CREATE VIEW sagdb.latest_verdict AS
SELECT * FROM sagdb.verdict v
WHERE NOT EXISTS (SELECT FROM sagdb.verdict later WHERE later.ticket = v.ticket AND later.verdict_id > v.verdict_id);

SELECT sagdb.make_append_only(t) FROM unnest('{sagdb.seal, sagdb.draw, sagdb.verdict}'::regclass[]) t;

-- Lock a cycle for closing. False if it is closed already. Cycles close in order, for the seals' chain.
CREATE FUNCTION sagdb.lock_for_close(closing integer) RETURNS boolean LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM sagdb.cycle c WHERE cycle_id = closing AND sagdb.has_ended(c))
        OR EXISTS (SELECT FROM sagdb.cycle WHERE cycle_id < closing AND closed_at IS NULL)
    THEN
        RAISE EXCEPTION 'cycle % cannot be closed: it has not ended, or an earlier one is still open', closing
            USING ERRCODE = 'object_not_in_prerequisite_state';
    END IF;
    PERFORM FROM sagdb.budget WHERE cycle_id = closing FOR NO KEY UPDATE;
    RETURN NOT EXISTS (SELECT FROM sagdb.seal WHERE cycle_id = closing);
END $$;

-- What the draw and the seal need. Once a cycle has ended, its secret can no longer help a snooper.
CREATE FUNCTION sagdb.begin_close(closing integer, OUT secret bytea, OUT in_flight xid8[], OUT closed_at timestamptz)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    mine xid8;
BEGIN
    PERFORM sagdb.lock_for_close(closing);
    mine := pg_current_xact_id();
    SELECT s.secret, sagdb.now(), ARRAY(
               SELECT pg_snapshot_xip(snapshot)
               UNION SELECT generate_series(pg_snapshot_xmax(snapshot)::text::bigint, mine::text::bigint - 1)::text::xid8
               UNION SELECT d.writer FROM sagdb.deferred d JOIN sagdb.cycle c ON d.logged_at < c.ends_at WHERE c.cycle_id = closing
               ORDER BY 1)
    INTO secret, closed_at, in_flight
    FROM sagdb.secret s, pg_current_snapshot() snapshot WHERE s.cycle_id = closing;
END $$;

CREATE FUNCTION sagdb.store_draw(closing integer, draws json) RETURNS void LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT sagdb.lock_for_close(closing) THEN
        RAISE EXCEPTION 'cycle % is closed, and is never drawn twice', closing USING ERRCODE = 'unique_violation';
    END IF;
    INSERT INTO sagdb.draw (ticket, cycle_id, probability, repeater, drawn)
    SELECT d.ticket, closing, d.probability, d.repeater, d.drawn
    FROM json_to_recordset(draws) d (ticket uuid, probability float8, repeater boolean, drawn boolean)
    WHERE (SELECT a.cycle_id FROM sagdb.alert a WHERE a.ticket = d.ticket) = closing;
END $$;

CREATE FUNCTION sagdb.store_seal(
    closing integer, closed_at timestamptz, in_flight xid8[], manifest jsonb, previous text, seal text)
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM sagdb.lock_for_close(closing);
    INSERT INTO sagdb.seal VALUES (closing, closed_at, in_flight, manifest, previous, seal);
    UPDATE sagdb.cycle SET closed_at = store_seal.closed_at WHERE cycle_id = closing;
    PERFORM sagdb.queue_digest(closing);
END $$;

CREATE FUNCTION sagdb.spelled_actor(key text) RETURNS text LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN sagdb.actor_key(key);
END $$;

-- The caller's own actor keys, so that nobody judges their own case. Both the login and the role that it has taken are
-- looked up, as they would be for a `user` role.
CREATE FUNCTION sagdb.own_actors() RETURNS text[] LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN ARRAY(
        SELECT DISTINCT own FROM unnest(ARRAY[session_user, sagdb.caller()]) login, sagdb.actors_of_login(login::text) own);
END $$;

CREATE FUNCTION sagdb.open_case(INOUT actor text, INOUT subject text, reason text,
                                OUT ticket uuid, OUT actor_name text, OUT subject_name text, OUT problem text)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    access sagdb.attempt := ROW(actor, subject, sagdb.now(), 'read', 'gate', NULL);
    hit sagdb.screening;
    evidence jsonb;
BEGIN
    IF (btrim(actor) <> '' AND btrim(subject) <> '' AND btrim(reason, E' \t\r\n') <> '') IS NOT TRUE THEN
        RAISE EXCEPTION 'a case needs an actor, a subject and a reason' USING ERRCODE = 'invalid_parameter_value';
    END IF;
    PERFORM sagdb.refuse_size('actor key', octet_length(actor), 512), sagdb.refuse_size('subject key', octet_length(subject), 512),
            sagdb.refuse_size('reason', octet_length(reason), 32768), sagdb.open_cycles();
    hit := sagdb.screen(access);
    evidence := sagdb.evidence_of(hit, access);
    SELECT hit.actor, hit.subject, evidence ->> 'actor_name', evidence ->> 'subject_name',
           CASE WHEN hit.problem ~ '^(unknown|invalid) ' THEN hit.problem END
    INTO actor, subject, actor_name, subject_name, problem;
    INSERT INTO sagdb.opened_case AS c (cycle_id, actor, subject, reason, config_version, rules, actor_name, subject_name, shown)
    VALUES ((sagdb.cycle_at(access.at)).cycle_id, actor, subject, reason, hit.version, hit.rules, actor_name, subject_name,
            evidence -> 'shown')
    RETURNING c.ticket INTO ticket;
END $$;

-- Keep `prune --cases` from removing a case until the commit. Returns its actor; NULL if there is no such case.
CREATE FUNCTION sagdb.hold_case(wanted uuid) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    RETURN coalesce(
        (SELECT a.actor FROM sagdb.draw d JOIN sagdb.alert a USING (ticket) WHERE ticket = wanted AND d.drawn FOR KEY SHARE OF d),
        (SELECT actor FROM sagdb.opened_case WHERE ticket = wanted FOR KEY SHARE));
END $$;

CREATE FUNCTION sagdb.record_verdict(ticket uuid, verdict text, note text DEFAULT NULL, reviewer text DEFAULT NULL)
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    accused text := sagdb.hold_case(ticket);
BEGIN
    IF verdict IS NULL OR verdict NOT IN ('appropriate', 'violation', 'inconclusive') THEN
        RAISE EXCEPTION 'a verdict is appropriate, violation or inconclusive' USING ERRCODE = 'invalid_parameter_value';
    ELSIF accused IS NULL THEN
        RAISE EXCEPTION 'ticket % is not in an audit set, so it takes no verdict', ticket
            USING ERRCODE = 'invalid_parameter_value', HINT = '`sagdb open-case` opens a case on any pair';
    ELSIF accused = ANY (sagdb.own_actors()) THEN
        RAISE EXCEPTION 'you are the actor in this case'
            USING ERRCODE = 'insufficient_privilege', HINT = 'another auditor must judge it';
    END IF;
    PERFORM sagdb.refuse_size('note', octet_length(note), 32768),
            sagdb.refuse_size('reviewer', octet_length(reviewer), 512);
    -- Whoever holds this lock can read the case's verdicts and add one, with none in between.
    PERFORM pg_advisory_xact_lock(hashtextextended('sagdb ' || ticket, 0));
    INSERT INTO sagdb.verdict (ticket, verdict, note, reviewer) VALUES (ticket, verdict, note, reviewer);
END $$;

-- The console's answer to each form of the last 30 days, so that one which is sent twice is recorded once. It is no
-- evidence.
CREATE TABLE sagdb.form_receipt (
    db_user text NOT NULL DEFAULT sagdb.login(),
    form bytea NOT NULL CHECK (octet_length(form) = 32),
    sent_at timestamptz NOT NULL DEFAULT now(),
    answer jsonb NOT NULL,
    PRIMARY KEY (db_user, form)
);
CREATE INDEX form_receipt_time ON sagdb.form_receipt (sent_at);

-- The answer that this role got to a form, which is stored first if it is given. The lock makes a twin of the form wait
-- until this transaction has ended.
CREATE FUNCTION sagdb.receipt(form bytea, answer jsonb) RETURNS jsonb LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM pg_advisory_xact_lock(hashtextextended('sagdb ' || encode(form, 'hex'), 0));
    IF answer IS NOT NULL THEN
        DELETE FROM sagdb.form_receipt WHERE ctid = ANY (ARRAY(
            SELECT ctid FROM sagdb.form_receipt WHERE sent_at < now() - interval '30 days' FOR UPDATE SKIP LOCKED));
        INSERT INTO sagdb.form_receipt (form, answer) VALUES (form, answer);
    END IF;
    RETURN (SELECT r.answer FROM sagdb.form_receipt r WHERE r.db_user = sagdb.login() AND r.form = receipt.form);
END $$;
