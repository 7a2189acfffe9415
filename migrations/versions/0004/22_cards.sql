CREATE OR REPLACE FUNCTION sagdb.hook_settings() RETURNS json LANGUAGE sql STABLE SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
RETURN (SELECT document -> 'cds_hooks' FROM sagdb.latest_config);

CREATE OR REPLACE FUNCTION sagdb.patient_view(viewer text, patient text, hook text, issuer text, card_hash bytea) RETURNS boolean
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    keys text[] := sagdb.hook_keys(
        hook, ARRAY[substring(viewer FROM '^Practitioner(?:Role)?/(.*)'), substring(patient FROM '^Patient/(.*)')]);
    moment timestamptz := sagdb.stamp();
    attempt sagdb.attempt := ROW(coalesce(keys[1], viewer), coalesce(keys[2], patient), moment, 'read', 'cds', NULL);
    hit sagdb.screening;
    running integer;
    raised uuid;
BEGIN
    PERFORM sagdb.refuse_size('actor key', octet_length(attempt.actor), 512),
            sagdb.refuse_size('subject key', octet_length(attempt.subject), 512);
    hit := sagdb.log_access(attempt, sagdb.caller() || ' for ' || issuer, moment);
    IF hit.rules = '{}' THEN
        RETURN false;
    END IF;
    running := (sagdb.cycle_at(moment)).cycle_id;
    raised := sagdb.ticket_of((SELECT ticket_salt FROM sagdb.installation), running, hit.actor, hit.subject, hit.type);
    PERFORM sagdb.enqueue_access(hit, attempt, moment), pg_advisory_xact_lock(hashtextextended('sagdb card ' || raised, 0));
    IF (hit.type = ANY ((SELECT noticed FROM sagdb.latest_config)::text[])) IS NOT TRUE
        OR sagdb.alert_met(running, hit) IS NOT NULL OR EXISTS (SELECT FROM sagdb.notice WHERE ticket = raised)
        OR sagdb.is_quiet(running, hit.actor, hit.subject, hit.rules, moment, hit.version) OR sagdb.is_under_inquiry(hit.actor)
    THEN
        RETURN false;
    END IF;
    WITH card AS (
        INSERT INTO sagdb.notice (kind, ticket, cycle_id, actor, subject, accessed_at)
        VALUES ('card', raised, running, hit.actor, hit.subject, moment) RETURNING notice_id)
    INSERT INTO sagdb.link (token_hash, notices) SELECT card_hash, ARRAY[notice_id] FROM card;
    RETURN true;
END $$;
