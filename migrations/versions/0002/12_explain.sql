CREATE OR REPLACE FUNCTION sagdb.explain(
    actor text, subject text, action text DEFAULT 'read',
    OUT actor_key text, OUT subject_key text, OUT type text, OUT rules text[], OUT problem text, OUT matches jsonb)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    attempt sagdb.attempt := ROW(actor, subject, sagdb.now(), action, 'gate', NULL);
    hit sagdb.screening := sagdb.screen(attempt);
BEGIN
    SELECT hit.actor, hit.subject, hit.type, hit.rules, hit.problem INTO actor_key, subject_key, type, rules, problem;
    attempt.actor := hit.actor;
    matches := CASE WHEN hit.problem IS NULL OR hit.faults <> '{}' THEN sagdb.matching(attempt) ELSE '{}' END;
END $$;
