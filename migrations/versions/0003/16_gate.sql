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
    -- One cheap test lets the usual request skip these checks, because every statement costs set-up time in each
    -- transaction.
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
            subject, moment, action, 'gate', context), sagdb.gate_origin(), moment);

    outcome := 'allow';
    IF hit.rules <> '{}' THEN
        running := (sagdb.cycle_at(moment)).cycle_id;
        ticket := sagdb.alert_met(running, hit);
        IF ticket IS NULL AND NOT sagdb.is_quiet(running, hit.actor, hit.subject, hit.rules, moment, hit.version) THEN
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

CREATE OR REPLACE FUNCTION sagdb.time_out(request sagdb.request) RETURNS text LANGUAGE plpgsql SET lock_timeout = '50ms' AS $$
DECLARE
    terms sagdb.config;
    due timestamptz;
BEGIN
    IF sagdb.is_own(request.writer, request.writer_began) THEN
        RETURN 'pending';
    END IF;
    SELECT * INTO terms FROM sagdb.config WHERE version = coalesce(
        (SELECT config_version FROM sagdb.cycle WHERE cycle_id = request.cycle_id), request.config_version);
    due := request.asked_at + terms.timeout;
    IF clock_timestamp() >= due
        AND EXISTS (SELECT FROM sagdb.queue WHERE ticket = request.ticket AND kind = 'request' AND set_aside IS NULL)
    THEN
        due := greatest(due, (SELECT max(idle_at) FROM sagdb.worker) + terms.timeout);
    END IF;
    IF clock_timestamp() < due THEN
        RETURN 'pending';
    END IF;
    PERFORM sagdb.require_writable();
    BEGIN
        INSERT INTO sagdb.answer (ticket, outcome, timed_out) VALUES (request.ticket, terms.on_timeout, true)
        ON CONFLICT DO NOTHING;
    EXCEPTION WHEN lock_not_available THEN
        -- Another transaction has written the answer and not yet committed. A worker would commit at once. So after two
        -- seconds it must be a caller who recorded this same timeout, and that outcome is returned.
        RETURN CASE WHEN clock_timestamp() < due + interval '2 seconds' THEN 'pending' ELSE terms.on_timeout END;
    END;
    RETURN sagdb.outcome_of(request.ticket);
END $$;

CREATE OR REPLACE FUNCTION sagdb.decision(INOUT ticket uuid, OUT outcome text, OUT message text)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    request sagdb.request := sagdb.own_request(ticket);
BEGIN
    outcome := sagdb.outcome_of(ticket);
    IF outcome = 'pending' THEN
        outcome := sagdb.time_out(request);
    END IF;
    -- The worker issues the permit when it takes the request off the queue. If the request is still queued, issue the
    -- permit here.
    IF outcome = 'allow' AND sagdb.protects() AND current_setting('transaction_read_only') = 'off'
        AND EXISTS (SELECT FROM sagdb.queue q WHERE q.ticket = request.ticket AND q.kind = 'request'
                    AND q.cycle_id = (sagdb.cycle_at(sagdb.now())).cycle_id)
    THEN
        PERFORM sagdb.issue_permit(request.actor, request.subject);
    END IF;
    message := sagdb.message_for(request, outcome);
END $$;

CREATE OR REPLACE FUNCTION sagdb.respond(
    INOUT ticket uuid, proceed boolean, reason text DEFAULT NULL, OUT outcome text, OUT message text)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    request sagdb.request := sagdb.own_request(ticket);
BEGIN
    IF proceed IS NULL THEN
        RAISE EXCEPTION 'proceed must be true or false, not NULL' USING ERRCODE = 'null_value_not_allowed';
    END IF;
    PERFORM sagdb.require_writable();
    PERFORM sagdb.refuse_size('reason', octet_length(reason), 32768);
    -- The lock keeps `prune --cases` from removing the request meanwhile. If it just has, the ticket is unknown.
    PERFORM FROM sagdb.request r WHERE r.request_id = request.request_id FOR KEY SHARE;
    IF NOT FOUND THEN
        PERFORM sagdb.own_request(ticket);
    END IF;
    outcome := sagdb.outcome_of(ticket);
    IF outcome = 'pending' THEN
        RAISE EXCEPTION 'ticket % is still pending, so there is no warning to answer', ticket
            USING ERRCODE = 'object_not_in_prerequisite_state', HINT = 'Wait until sagdb.decision says warn.';
    END IF;
    -- Only a warning takes a response. A proceed is final; a quit may be followed by a proceed.
    IF outcome = 'warn' OR (outcome = 'deny' AND proceed AND EXISTS (
        SELECT FROM sagdb.answer a WHERE a.ticket = request.ticket AND a.outcome = 'warn'))
    THEN
        INSERT INTO sagdb.response (ticket, actor, subject, proceed, reason)
        VALUES (ticket, request.actor, request.subject, proceed, reason);
        PERFORM sagdb.enqueue(CASE WHEN proceed THEN 'proceed' ELSE 'quit' END, request);
        outcome := CASE WHEN proceed THEN 'allow' ELSE 'deny' END;
        IF proceed THEN
            PERFORM sagdb.issue_permit(request.actor, request.subject);
        END IF;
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
    -- Find out whether the caller is in a transaction block, to give a clear error. COMMIT always fails under an
    -- exception handler, but with a different message where it could never have worked. A COMMIT inside EXECUTE can
    -- never work, so it supplies that message, in the server's language, for comparison.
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

    -- This procedure's transactions hold none of the caller's work, so READ COMMITTED is enough, whatever the session's
    -- default is.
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
