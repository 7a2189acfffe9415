-- What screening would find for a pair, for `sagdb explain`. It stores nothing.

CREATE FUNCTION sagdb.explain(
    actor text, subject text, action text DEFAULT 'read',
    OUT actor_key text, OUT subject_key text, OUT type text, OUT rules text[], OUT problem text, OUT matches jsonb,
    OUT meets uuid, OUT quiet boolean)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    access sagdb.attempt := ROW(actor, subject, sagdb.now(), action, 'gate', NULL);
    hit sagdb.screening := sagdb.screen(access);
    running integer := (sagdb.cycle_at(access.at)).cycle_id;
BEGIN
    meets := CASE WHEN hit.type IS NOT NULL THEN sagdb.alert_met(running, hit) END;
    quiet := hit.type IS NOT NULL AND meets IS NULL AND sagdb.is_quiet(running, hit.actor, hit.subject, hit.rules, access.at);
    SELECT hit.actor, hit.subject, hit.type, hit.rules, hit.problem INTO actor_key, subject_key, type, rules, problem;
    access.actor := hit.actor;
    matches := CASE WHEN hit.problem IS NULL OR hit.faults <> '{}' THEN sagdb.matching(access) ELSE '{}' END;
END $$;
