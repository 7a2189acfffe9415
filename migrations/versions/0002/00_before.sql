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
ALTER TABLE sagdb.config ADD starts interval NOT NULL DEFAULT '0', ADD quiet interval, ADD cleared interval;
ALTER TABLE sagdb.budget ADD warnings integer NOT NULL DEFAULT 0;
ALTER TABLE sagdb.alert DROP CONSTRAINT alert_cycle_id_actor_subject_key, ADD UNIQUE (cycle_id, actor, subject, type);
ALTER TYPE sagdb.claimed ADD ATTRIBUTE warnings integer, ADD ATTRIBUTE alert_type text, ADD ATTRIBUTE quiet boolean;
UPDATE sagdb.budget b SET warnings = (SELECT count(*) FROM sagdb.alert a WHERE a.cycle_id = b.cycle_id AND signal = 'warn')
WHERE cycle_id IN (SELECT cycle_id FROM sagdb.cycle WHERE closed_at IS NULL);
ALTER TABLE sagdb.queue ADD evidence jsonb;
ALTER TABLE sagdb.verdict DROP CONSTRAINT verdict_ticket_fkey;
DROP INDEX sagdb.permit_actor;
