-- Records that the host has merged are one subject. The log keeps the key that was opened; alerts, permits and
-- reports go by all the keys that sagdb.same_subjects gives.

-- The key under which an actor's alert about merged records belongs. It is the survivor's, unless the actor has an alert
-- in this cycle, or quit a warning lately, under another: a merge must not bring a second draw.
CREATE FUNCTION sagdb.filed_under(who text, same text[]) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    moment timestamptz := sagdb.now();
    running integer := (sagdb.cycle_at(moment)).cycle_id;
BEGIN
    RETURN coalesce(
        (SELECT min(a.subject) FROM sagdb.alert a WHERE a.cycle_id = running AND a.actor = who AND a.subject = ANY (same)),
        (SELECT min(q.subject) COLLATE "C" FROM sagdb.queue q WHERE q.ticket = ANY (ARRAY(
             SELECT sagdb.ticket_of(ticket_salt, running, who, member, t.name)
             FROM sagdb.installation, unnest(same) member, sagdb.alert_type t WHERE t.version = sagdb.applied_version()))),
        (SELECT min(r.subject) COLLATE "C" FROM sagdb.response r
         WHERE r.actor = who AND r.subject = ANY (same) AND NOT r.proceed AND r.logged_at > moment - interval '720 hours'),
        same[1]);
END $$;

-- The keys, with those of every record that was merged with one of them. If the merge column cannot be read, the keys
-- are returned as they are.
CREATE FUNCTION sagdb.with_merged(keys text[]) RETURNS text[] LANGUAGE plpgsql STABLE AS $$
DECLARE
    widened text[] := keys;
    key text;
BEGIN
    FOREACH key IN ARRAY keys LOOP
        BEGIN
            widened := widened || array_remove(sagdb.same_subjects(key), key);
        EXCEPTION WHEN data_exception OR syntax_error_or_access_rule_violation THEN
            NULL;
        END;
    END LOOP;
    RETURN widened;
END $$;
