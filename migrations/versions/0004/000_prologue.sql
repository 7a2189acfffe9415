-- The start of every revision. draft.py copies it from migrations/prologue.sql.

-- Whoever runs the revision, what it makes belongs to the role that owns the rest.
SELECT set_config('sagdb.migrating_as', current_setting('role'), true);
SELECT set_config('role', pg_get_userbyid(relowner), true) FROM pg_class WHERE oid = 'sagdb.installation'::regclass;

-- Note which objects exist, and what each view uses, so that the epilogue can tell what is new.
SELECT set_config('sagdb.released_objects', ARRAY(
    SELECT oid FROM pg_class WHERE relnamespace = 'sagdb'::regnamespace
    UNION ALL SELECT oid FROM pg_proc WHERE pronamespace = 'sagdb'::regnamespace)::text, true) IS NOT NULL;
SELECT set_config('sagdb.released_uses', ARRAY(
    SELECT DISTINCT w.ev_class || ' ' || d.refobjid FROM pg_class v JOIN pg_rewrite w ON w.ev_class = v.oid
    JOIN pg_depend d ON d.classid = 'pg_rewrite'::regclass AND d.objid = w.oid
    WHERE v.relnamespace = 'sagdb'::regnamespace)::text, true) IS NOT NULL;
