CREATE OR REPLACE FUNCTION sagdb.compare(wanted jsonb) RETURNS SETOF sagdb.fault LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp SET jit = off SET quote_all_identifiers = off AS $$
BEGIN
    IF wanted IS NOT NULL THEN
        RETURN QUERY SELECT * FROM sagdb.compiled_faults(wanted);
        RETURN QUERY SELECT * FROM sagdb.trigger_faults(wanted);
        RETURN QUERY SELECT * FROM sagdb.policy_faults(wanted);
        RETURN QUERY SELECT * FROM sagdb.bypass_faults(wanted);
    ELSIF EXISTS (SELECT FROM sagdb.config) THEN
        RETURN NEXT ROW('rules', 'fail', 'an earlier sagdb compiled the rules, triggers and policies, so they '
                        'cannot be checked', 'run `sagdb migrate`', NULL, NULL)::sagdb.fault;
    END IF;
    RETURN QUERY SELECT * FROM sagdb.guard_faults();
    RETURN QUERY SELECT * FROM sagdb.sequence_faults();
    RETURN QUERY SELECT * FROM sagdb.privilege_faults();
    RETURN QUERY SELECT * FROM sagdb.role_faults();
END $$;

CREATE OR REPLACE FUNCTION sagdb.present_faults() RETURNS TABLE (area text, status text, detail text, mend text)
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp
BEGIN ATOMIC
    SELECT f.area, f.status, f.detail, f.mend FROM sagdb.compare((SELECT wanted FROM sagdb.description)) f
    WHERE f.status <> 'ok'
    UNION ALL SELECT 'feeds', status, detail, mend FROM sagdb.feed_faults();
END;
