CREATE OR REPLACE FUNCTION sagdb.store_seal(
    closing integer, closed_at timestamptz, in_flight xid8[], manifest jsonb, previous text, seal text)
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM sagdb.lock_for_close(closing);
    INSERT INTO sagdb.seal VALUES (closing, closed_at, in_flight, manifest, previous, seal);
    UPDATE sagdb.cycle SET closed_at = store_seal.closed_at WHERE cycle_id = closing;
    PERFORM sagdb.queue_digest(closing);
END $$;

CREATE OR REPLACE FUNCTION sagdb.open_case(INOUT actor text, INOUT subject text, reason text,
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

CREATE OR REPLACE FUNCTION sagdb.hold_case(wanted uuid) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    RETURN coalesce(
        (SELECT a.actor FROM sagdb.draw d JOIN sagdb.alert a USING (ticket) WHERE ticket = wanted AND d.drawn FOR KEY SHARE OF d),
        (SELECT actor FROM sagdb.opened_case WHERE ticket = wanted FOR KEY SHARE));
END $$;

CREATE OR REPLACE FUNCTION sagdb.record_verdict(ticket uuid, verdict text, note text DEFAULT NULL, reviewer text DEFAULT NULL)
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

CREATE TABLE sagdb.form_receipt (
    db_user text NOT NULL DEFAULT sagdb.login(),
    form bytea NOT NULL CHECK (octet_length(form) = 32),
    sent_at timestamptz NOT NULL DEFAULT now(),
    answer jsonb NOT NULL,
    PRIMARY KEY (db_user, form)
);

CREATE INDEX form_receipt_time ON sagdb.form_receipt (sent_at);

CREATE OR REPLACE FUNCTION sagdb.receipt(form bytea, answer jsonb) RETURNS jsonb LANGUAGE plpgsql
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
