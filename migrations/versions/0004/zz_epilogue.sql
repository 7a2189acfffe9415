-- The end of every revision. draft.py copies it from migrations/epilogue.sql.

DO $$
DECLARE
    released oid[] := current_setting('sagdb.released_objects');
    released_uses text[] := current_setting('sagdb.released_uses');
    helper oid;
    holder oid;
BEGIN
    -- New objects start private, whatever the database's default privileges are.
    PERFORM sagdb.make_private(oid::regclass) FROM pg_class
    WHERE relnamespace = 'sagdb'::regnamespace AND relkind IN ('r', 'p', 'v', 'S') AND oid <> ALL (released);
    PERFORM sagdb.make_private(oid::regprocedure) FROM pg_proc
    WHERE pronamespace = 'sagdb'::regnamespace AND oid <> ALL (released);

    FOR helper, holder IN
        -- A view's functions run with the reader's rights. So a role that was granted a view by hand is granted the
        -- functions that the view has come to call, itself or through other views.
        WITH RECURSIVE used (reader, object, is_new) AS (
            SELECT g.grantee, v.oid, false FROM sagdb.granted_privileges() g
            JOIN pg_class v ON v.relnamespace = 'sagdb'::regnamespace AND g.object = 'sagdb.' || v.relname
            WHERE g.privilege = 'SELECT ON' AND g.grantee <> 0
            UNION
            SELECT reader, d.refobjid, is_new OR w.ev_class || ' ' || d.refobjid <> ALL (released_uses)
            FROM used JOIN pg_rewrite w ON w.ev_class = used.object
            JOIN pg_depend d ON d.classid = 'pg_rewrite'::regclass AND d.objid = w.oid)
        SELECT p.oid, reader FROM used JOIN pg_proc p ON p.oid = used.object
        WHERE is_new AND p.pronamespace = 'sagdb'::regnamespace
        UNION
        -- A role that was granted a helper such as same_name, say for an index of the host's, is granted the new
        -- helpers, which that one may now call.
        SELECT fresh.oid, a.grantee FROM pg_proc old, aclexplode(old.proacl) a, pg_proc fresh
        WHERE old.oid = ANY (released) AND old.provolatile = 'i' AND old.proname !~ '^(role|as)_'
          AND a.grantee <> old.proowner AND fresh.pronamespace = old.pronamespace AND fresh.provolatile = 'i'
          AND fresh.oid <> ALL (released) AND fresh.proname !~ '^role_'
    LOOP
        EXECUTE format('GRANT EXECUTE ON FUNCTION %s TO %s', helper::regprocedure, sagdb.grantee_name(holder));
    END LOOP;
    PERFORM sagdb.mend_privileges();
END $$;

-- SQL alone cannot compile the configuration for this schema. Without its digest, the description makes
-- `sagdb migrate` compile afresh, and makes the comparison say so until then.
UPDATE sagdb.description SET wanted = wanted - 'source';

SELECT set_config('role', current_setting('sagdb.migrating_as'), true);
