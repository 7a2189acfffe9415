DO $$
DECLARE
    released oid[] := current_setting('sagdb.released_objects');
    monitor oid;
BEGIN
    PERFORM sagdb.make_private(oid::regclass) FROM pg_class
    WHERE relnamespace = 'sagdb'::regnamespace AND relkind IN ('r', 'p', 'v', 'S') AND oid <> ALL (released);
    PERFORM sagdb.make_private(oid::regprocedure) FROM pg_proc
    WHERE pronamespace = 'sagdb'::regnamespace AND oid <> ALL (released);

    -- Whoever was let read sagdb.health by hand can go on reading all of it.
    FOR monitor IN
        SELECT grantee FROM sagdb.granted_privileges()
        WHERE object = 'sagdb.health' AND privilege = 'SELECT ON' AND grantee <> 0
    LOOP
        EXECUTE format('GRANT EXECUTE ON FUNCTION sagdb.present_faults TO %s', sagdb.grantee_name(monitor));
    END LOOP;
    PERFORM sagdb.mend_privileges();
END $$;

SELECT set_config('role', current_setting('sagdb.migrating_as'), true);
