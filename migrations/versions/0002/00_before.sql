-- What is here already keeps its privileges. 99_after.sql makes everything else private.
SELECT set_config('sagdb.released_objects', ARRAY(
    SELECT oid FROM pg_class WHERE relnamespace = 'sagdb'::regnamespace
    UNION ALL SELECT oid FROM pg_proc WHERE pronamespace = 'sagdb'::regnamespace)::text, true);
