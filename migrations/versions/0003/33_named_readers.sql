CREATE OR REPLACE FUNCTION sagdb.is_permitted(subject text, named text) RETURNS boolean LANGUAGE plpgsql STABLE COST 1 AS $$
BEGIN
    IF NOT pg_catalog.has_schema_privilege('sagdb', 'USAGE') THEN
        RETURN false;
    ELSIF NOT pg_catalog.has_function_privilege('sagdb.permitted_texts()'::pg_catalog.regprocedure, 'EXECUTE') THEN
        RETURN false;
    END IF;
    RETURN sagdb.holds_permit(subject, named);
END $$;

CREATE OR REPLACE FUNCTION sagdb.permitted(kind anyarray, named text) RETURNS anyarray LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF NOT pg_catalog.has_schema_privilege('sagdb', 'USAGE') THEN
        NULL;
    ELSIF NOT pg_catalog.has_function_privilege('sagdb.permitted_texts()'::pg_catalog.regprocedure, 'EXECUTE') THEN
        NULL;
    ELSIF pg_catalog.pg_typeof(kind) OPERATOR(pg_catalog.=) 'bigint[]'::pg_catalog.regtype THEN
        RETURN sagdb.permitted_integers(named);
    ELSIF pg_catalog.pg_typeof(kind) OPERATOR(pg_catalog.=) 'pg_catalog.uuid[]'::pg_catalog.regtype THEN
        RETURN sagdb.permitted_uuids(named);
    ELSIF pg_catalog.pg_typeof(kind) OPERATOR(pg_catalog.=) 'numeric[]'::pg_catalog.regtype THEN
        RETURN sagdb.permitted_numerics(named);
    ELSE
        RETURN sagdb.permitted_texts(named);
    END IF;
    RAISE EXCEPTION 'permission denied: sagdb protects this table, and the role % holds no sagdb role; '
        'have its owner run `sagdb grant app %` or `sagdb grant user %`', current_user, current_user, current_user
        USING ERRCODE = 'insufficient_privilege',
              HINT = 'A role for reports belongs in exempt_roles, and one for backups or replication needs BYPASSRLS.';
END $$;

DO $$
BEGIN
    PERFORM sagdb.make_private('sagdb.is_permitted(text, text)'::regprocedure),
            sagdb.make_private('sagdb.permitted(anyarray, text)'::regprocedure);
END $$;

GRANT EXECUTE ON FUNCTION sagdb.is_permitted(text, text), sagdb.permitted(anyarray, text) TO PUBLIC;
