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

CREATE INDEX verdict_violation ON sagdb.verdict (ticket) WHERE verdict = 'violation';

CREATE OR REPLACE FUNCTION sagdb.begin_close(closing integer, OUT secret bytea, OUT in_flight xid8[], OUT closed_at timestamptz)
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

CREATE OR REPLACE FUNCTION sagdb.spelled_actor(key text) RETURNS text LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN sagdb.actor_key(key);
END $$;

CREATE OR REPLACE FUNCTION sagdb.own_actors() RETURNS text[] LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN ARRAY(
        SELECT DISTINCT own FROM unnest(ARRAY[session_user, sagdb.caller()]) login, sagdb.actors_of_login(login::text) own);
END $$;

CREATE OR REPLACE FUNCTION sagdb.open_case(INOUT actor text, INOUT subject text, reason text,
                                OUT ticket uuid, OUT actor_name text, OUT subject_name text, OUT problem text)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    attempt sagdb.attempt := ROW(actor, subject, sagdb.now(), 'read', 'gate', NULL);
    hit sagdb.screening;
    evidence jsonb;
BEGIN
    IF (btrim(actor) <> '' AND btrim(subject) <> '' AND btrim(reason, E' \t\r\n') <> '') IS NOT TRUE THEN
        RAISE EXCEPTION 'a case needs an actor, a subject and a reason' USING ERRCODE = 'invalid_parameter_value';
    END IF;
    PERFORM sagdb.refuse_size('actor key', octet_length(actor), 512), sagdb.refuse_size('subject key', octet_length(subject), 512),
            sagdb.refuse_size('reason', octet_length(reason), 32768), sagdb.open_cycles();
    hit := sagdb.screen(attempt);
    evidence := sagdb.evidence_of(hit, attempt);
    SELECT hit.actor, hit.subject, evidence ->> 'actor_name', evidence ->> 'subject_name',
           CASE WHEN hit.problem ~ '^(unknown|invalid) ' THEN hit.problem END
    INTO actor, subject, actor_name, subject_name, problem;
    INSERT INTO sagdb.opened_case AS c (cycle_id, actor, subject, reason, config_version, rules, actor_name, subject_name, shown)
    VALUES ((sagdb.cycle_at(attempt.at)).cycle_id, actor, subject, reason, hit.version, hit.rules, actor_name, subject_name,
            evidence -> 'shown')
    RETURNING c.ticket INTO ticket;
END $$;

CREATE OR REPLACE FUNCTION sagdb.record_verdict(ticket uuid, verdict text, note text DEFAULT NULL, reviewer text DEFAULT NULL)
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    accused text := coalesce(
        (SELECT a.actor FROM sagdb.draw d JOIN sagdb.alert a USING (ticket) WHERE d.ticket = record_verdict.ticket AND d.drawn),
        (SELECT c.actor FROM sagdb.opened_case c WHERE c.ticket = record_verdict.ticket));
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
    INSERT INTO sagdb.verdict (ticket, verdict, note, reviewer) VALUES (ticket, verdict, note, reviewer);
END $$;
