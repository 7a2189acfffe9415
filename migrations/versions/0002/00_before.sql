-- Whoever runs this, what it makes belongs to the role that owns the rest.
SELECT set_config('sagdb.migrating_as', current_setting('role'), true);
SELECT set_config('role', pg_get_userbyid(relowner), true) FROM pg_class WHERE oid = 'sagdb.installation'::regclass;

-- What is here already keeps its privileges. 99_after.sql makes everything else private.
SELECT set_config('sagdb.released_objects', ARRAY(
    SELECT oid FROM pg_class WHERE relnamespace = 'sagdb'::regnamespace
    UNION ALL SELECT oid FROM pg_proc WHERE pronamespace = 'sagdb'::regnamespace)::text, true) IS NOT NULL;

ALTER TABLE sagdb.unscreened
    ADD watch text, ADD origin text, ADD event text, ADD item json, ADD known jsonb, ADD logged sagdb.attempt[];
ALTER TABLE sagdb.past_alert ADD import_id integer;
