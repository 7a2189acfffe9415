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
