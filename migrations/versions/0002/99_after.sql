DO $$
DECLARE
    released oid[] := current_setting('sagdb.released_objects');
BEGIN
    PERFORM sagdb.make_private(oid::regclass) FROM pg_class
    WHERE relnamespace = 'sagdb'::regnamespace AND relkind IN ('r', 'p', 'v', 'S') AND oid <> ALL (released);
    PERFORM sagdb.make_private(oid::regprocedure) FROM pg_proc
    WHERE pronamespace = 'sagdb'::regnamespace AND oid <> ALL (released);
END $$;
