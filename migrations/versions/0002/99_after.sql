DO $$
DECLARE
    released oid[] := current_setting('sagdb.released_objects');
    helper oid;
    holder oid;
BEGIN
    PERFORM sagdb.make_private(oid::regclass) FROM pg_class
    WHERE relnamespace = 'sagdb'::regnamespace AND relkind IN ('r', 'p', 'v', 'S') AND oid <> ALL (released);
    PERFORM sagdb.make_private(oid::regprocedure) FROM pg_proc
    WHERE pronamespace = 'sagdb'::regnamespace AND oid <> ALL (released);

    -- Whoever was let read a view by hand can go on reading it, now that it calls another function.
    FOR helper, holder IN
        SELECT called::regproc, grantee FROM sagdb.granted_privileges()
        JOIN (VALUES ('sagdb.health', 'sagdb.present_faults'), ('sagdb.alerts', 'sagdb.raises_nothing')) v (object, called)
            USING (object)
        WHERE privilege = 'SELECT ON' AND grantee <> 0
    LOOP
        EXECUTE format('GRANT EXECUTE ON FUNCTION %s TO %s', helper::regprocedure, sagdb.grantee_name(holder));
    END LOOP;
    -- Whoever was let run a helper such as same_name, say for an index of the host's, needs those that it now calls.
    FOR helper, holder IN
        SELECT DISTINCT fresh.oid, a.grantee FROM pg_proc old, aclexplode(old.proacl) a, pg_proc fresh
        WHERE old.oid = ANY (released) AND old.provolatile = 'i' AND old.proname !~ '^(role|as)_' AND a.grantee <> old.proowner
          AND fresh.pronamespace = old.pronamespace AND fresh.provolatile = 'i' AND fresh.oid <> ALL (released)
    LOOP
        EXECUTE format('GRANT EXECUTE ON FUNCTION %s TO %s', helper::regprocedure, sagdb.grantee_name(holder));
    END LOOP;
    PERFORM sagdb.mend_privileges();
END $$;

SELECT set_config('role', current_setting('sagdb.migrating_as'), true);
