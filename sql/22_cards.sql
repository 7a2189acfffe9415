-- CDS Hooks: an EHR reports that a chart is open, and may get a card to show.

-- The JWTs that have been used, as digests of their issuer and `jti`. Every gateway shares it.
CREATE TABLE sagdb.used_token (digest bytea PRIMARY KEY, expires_at timestamptz NOT NULL);
CREATE INDEX used_token_expiry ON sagdb.used_token (expires_at);

-- True the first time. A row outlasts its token by a day, in case the gateway's clock is behind this one.
CREATE FUNCTION sagdb.use_token(digest bytea, expires_at timestamptz) RETURNS boolean LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    DELETE FROM sagdb.used_token t WHERE t.digest = ANY (ARRAY(
        SELECT old.digest FROM sagdb.used_token old WHERE old.expires_at < now() - interval '1 day'
        ORDER BY old.expires_at LIMIT 100 FOR UPDATE SKIP LOCKED));
    INSERT INTO sagdb.used_token VALUES (digest, expires_at) ON CONFLICT DO NOTHING;
    RETURN FOUND;
END $$;

-- The latest [cds_hooks] section; NULL if there is none.
CREATE FUNCTION sagdb.hook_settings() RETURNS json LANGUAGE sql STABLE SECURITY DEFINER
SET search_path = pg_catalog, pg_temp
RETURN (SELECT document -> 'cds_hooks' FROM sagdb.latest_config);

-- Log and screen a view of a chart. `viewer` and `patient` are FHIR references, and each is logged whole if it leads to
-- no key. Returns whether a card is due: it is then kept as a notice, and sagdb.send_reply takes replies to `card_hash`.
CREATE FUNCTION sagdb.patient_view(viewer text, patient text, hook text, issuer text, card_hash bytea) RETURNS boolean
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
