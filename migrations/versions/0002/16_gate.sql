CREATE OR REPLACE FUNCTION sagdb.message_for(request sagdb.request, outcome text) RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF outcome <> 'warn' THEN
        RETURN NULL;
    END IF;
    RETURN (SELECT message FROM sagdb.alert_type WHERE version = request.config_version AND name = coalesce(
        (SELECT a.type FROM sagdb.alert a WHERE a.ticket = request.ticket AND a.config_version = request.config_version),
        request.type));
END $$;

CREATE OR REPLACE FUNCTION sagdb.enqueue_with(kind text, request sagdb.request, evidence jsonb) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO sagdb.queue (kind, ticket, cycle_id, at, actor, subject, type, rules, source, config_version, evidence)
    VALUES (kind, request.ticket, request.cycle_id, sagdb.now(), request.actor, request.subject,
            request.type, request.rules, 'gate', request.config_version, evidence);
    PERFORM sagdb.wake_worker();
END $$;

CREATE OR REPLACE FUNCTION sagdb.enqueue(kind text, request sagdb.request) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    PERFORM sagdb.enqueue_with(kind, request, NULL);
END $$;

CREATE OR REPLACE FUNCTION sagdb.requesting_user() RETURNS text LANGUAGE plpgsql SET lock_timeout = '250ms' AS $$
BEGIN
    RETURN CASE WHEN sagdb.gave_up() THEN 'role ' || sagdb.login() ELSE sagdb.actor_of_login(sagdb.login()) END;
EXCEPTION WHEN lock_not_available OR deadlock_detected THEN
    PERFORM sagdb.give_up();
    RETURN 'role ' || sagdb.login();
END $$;

CREATE OR REPLACE FUNCTION sagdb.request_access(
    actor text, subject text, action text DEFAULT 'read', context jsonb DEFAULT NULL,
    OUT ticket uuid, OUT outcome text, OUT message text)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    moment timestamptz;
    hit sagdb.screening;
    running integer;
    request sagdb.request;
BEGIN
    -- Few statements on the usual way: each is set up anew in every transaction.
    IF current_setting('transaction_read_only') = 'on' OR context IS NOT NULL
        OR greatest(octet_length(actor), octet_length(subject), octet_length(action)) > 512
    THEN
        PERFORM sagdb.require_writable(),
                sagdb.refuse_size('actor key', octet_length(actor), 512),
                sagdb.refuse_size('subject key', octet_length(subject), 512),
                sagdb.refuse_size('action', octet_length(action), 512),
                sagdb.refuse_size('context', octet_length(context::text), 262144);
    END IF;
    moment := sagdb.stamp();
    hit := sagdb.log_access(
        ROW(CASE WHEN sagdb.is_app(sagdb.caller()) THEN actor ELSE sagdb.requesting_user() END,
            subject, moment, action, 'gate', context), sagdb.caller(), moment);

    outcome := 'allow';
    IF hit.rules <> '{}' THEN
        running := (sagdb.cycle_at(moment)).cycle_id;
        ticket := sagdb.alert_met(running, hit);
        IF ticket IS NULL AND NOT sagdb.is_quiet(running, hit.actor, hit.subject, hit.rules, moment) THEN
            ticket := sagdb.ticket_of((SELECT ticket_salt FROM sagdb.installation), running, hit.actor, hit.subject, hit.type);
        END IF;
    END IF;
    IF ticket IS NOT NULL THEN
        INSERT INTO sagdb.request (logged_at, ticket, cycle_id, actor, subject, type, rules, config_version)
        VALUES (moment, ticket, running, hit.actor, hit.subject, hit.type, hit.rules, hit.version)
        RETURNING * INTO request;
        outcome := sagdb.outcome_of(ticket);
        message := sagdb.message_for(request, outcome);
        IF outcome = 'pending' THEN
            PERFORM sagdb.enqueue_with(
                'request', request, sagdb.evidence_of(hit, ROW(actor, subject, moment, action, 'gate', context)));
        END IF;
    END IF;
    IF sagdb.protects() AND outcome = 'allow' THEN
        PERFORM sagdb.issue_permit(hit.actor, hit.subject);
    END IF;
END $$;

CREATE OR REPLACE PROCEDURE sagdb.ask(
    actor text, subject text, action text DEFAULT 'read', context jsonb DEFAULT NULL,
    INOUT ticket uuid DEFAULT NULL, INOUT outcome text DEFAULT NULL, INOUT message text DEFAULT NULL)
LANGUAGE plpgsql AS $$
DECLARE
    in_block pg_catalog.text;
    here pg_catalog.text;
    pause pg_catalog.float8 := 0.001;
BEGIN
    -- COMMIT always fails under an exception handler, but in other words where it could never have
    -- worked. EXECUTE is such a place, so it supplies those words in the server's language.
    BEGIN
        EXECUTE 'DO $do$ BEGIN COMMIT; END $do$';
    EXCEPTION WHEN invalid_transaction_termination THEN
        in_block := SQLERRM;
    END;
    BEGIN
        COMMIT;
    EXCEPTION WHEN invalid_transaction_termination THEN
        here := SQLERRM;
    END;
    IF here = in_block THEN
        RAISE EXCEPTION 'sagdb.ask commits, so it cannot run inside a transaction block: call it in autocommit '
            'mode, or call sagdb.request_access, COMMIT, and then sagdb.decision'
            USING ERRCODE = 'invalid_transaction_termination';
    END IF;

    -- Its transactions are its own, and need no stricter isolation whatever the session's default is.
    COMMIT;
    SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
    SELECT * INTO ticket, outcome, message FROM sagdb.request_access(actor, subject, action, context);
    WHILE outcome = 'pending' LOOP
        COMMIT AND CHAIN;
        PERFORM pg_catalog.pg_sleep(pause);
        pause := least(pause * 1.25, 0.02);
        SELECT * INTO ticket, outcome, message FROM sagdb.decision(ticket);
    END LOOP;
    COMMIT;
END $$;
