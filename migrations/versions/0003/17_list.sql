CREATE OR REPLACE FUNCTION sagdb.passes(hit sagdb.screening, moment timestamptz) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    running integer;
    met uuid;
BEGIN
    IF hit.problem IS NOT NULL OR hit.rules = '{}' THEN
        RETURN hit.problem IS NULL;
    END IF;
    running := (sagdb.cycle_at(moment)).cycle_id;
    met := sagdb.alert_met(running, hit);
    IF met IS NULL AND sagdb.is_quiet(running, hit.actor, hit.subject, hit.rules, moment) THEN
        RETURN true;
    END IF;
    -- Without an alert, look the ticket up all the same: a request that timed out is answered before the worker has
    -- stored its alert.
    RETURN sagdb.outcome_of(coalesce(met, sagdb.ticket_of(
        (SELECT ticket_salt FROM sagdb.installation), running, hit.actor, hit.subject, hit.type))) = 'allow';
END $$;

CREATE OR REPLACE FUNCTION sagdb.allow_listed(actor text, subjects text[], action text) RETURNS text[]
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    most CONSTANT integer := 1000;
    moment timestamptz;
    listed text;
    hit sagdb.screening;
    allowed text[] := '{}';
BEGIN
    IF cardinality(subjects) > most THEN
        RAISE EXCEPTION 'the list is too long: % subjects, and the limit is %', cardinality(subjects), most
            USING ERRCODE = 'program_limit_exceeded', HINT = 'Request one page of the list at a time.';
    END IF;
    PERFORM sagdb.require_writable(),
            sagdb.refuse_size('actor key', octet_length(actor), 512),
            sagdb.refuse_size('subject key', (SELECT max(octet_length(s)) FROM unnest(subjects) s), 512),
            sagdb.refuse_size('action', octet_length(action), 512);
    moment := sagdb.stamp();
    actor := CASE WHEN sagdb.is_app(sagdb.caller()) THEN actor ELSE sagdb.requesting_user() END;
    FOR listed IN SELECT s FROM unnest(subjects) WITH ORDINALITY given (s, place) GROUP BY s ORDER BY min(place) LOOP
        hit := sagdb.screen(ROW(actor, listed, moment, action, 'gate', NULL));
        CONTINUE WHEN NOT sagdb.passes(hit, moment);
        INSERT INTO sagdb.access (logged_at, at, actor, subject, action, source, origin)
        VALUES (moment, moment, hit.actor, sagdb.subject_key(listed), action, 'gate', sagdb.gate_origin());
        PERFORM sagdb.issue_permit(hit.actor, hit.subject);
        allowed := allowed || listed;
    END LOOP;
    RETURN allowed;
END $$;
