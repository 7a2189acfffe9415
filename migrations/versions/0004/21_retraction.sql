CREATE OR REPLACE FUNCTION sagdb.retract_import(withdrawn integer, reason text,
                                     OUT accesses bigint, OUT alerts_marked integer, OUT alerts_dropped integer)
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    bad sagdb.import;
    marked uuid[] := '{}';
BEGIN
    LOCK TABLE sagdb.import IN SHARE ROW EXCLUSIVE MODE;
    SELECT * INTO bad FROM sagdb.import WHERE import_id = withdrawn;
    IF NOT FOUND THEN
        RAISE EXCEPTION 'there is no import %', withdrawn
            USING ERRCODE = 'invalid_parameter_value', HINT = '`sagdb import --list` shows them';
    ELSIF EXISTS (SELECT FROM sagdb.retraction WHERE import_id = withdrawn) THEN
        RAISE EXCEPTION 'import % has been retracted already', withdrawn
            USING ERRCODE = 'invalid_parameter_value', HINT = 'to have its rows back, import the file again';
    ELSIF coalesce(btrim(reason), '') = '' THEN
        RAISE EXCEPTION 'a retraction needs a reason'
            USING ERRCODE = 'invalid_parameter_value', HINT = 'say what was wrong with the import';
    END IF;
    PERFORM sagdb.refuse_size('reason', octet_length(reason), 32768);
    accesses := bad.accesses;
    alerts_dropped := 0;

    IF bad.live THEN
        PERFORM sagdb.tie_unscreened(bad, NULL);
        DELETE FROM sagdb.unscreened WHERE import_id = withdrawn;
        -- With the budget rows held, no worker is in the middle of recording one of these entries.
        PERFORM FROM sagdb.budget WHERE cycle_id IN (SELECT cycle_id FROM sagdb.cycle WHERE closed_at IS NULL)
        ORDER BY cycle_id FOR NO KEY UPDATE;
        -- An alert belongs to this import if it is about one of its pairs, and either bears the time at which the pair was
        -- logged, or was raised later and does not bear the time of another live import or of another late key.
        WITH own AS MATERIALIZED (
            SELECT r.actor, member AS subject, r.at, r.logged_at
            FROM (SELECT * FROM sagdb.whole_rows_of(bad) UNION ALL SELECT * FROM sagdb.later_rows_of(bad)) r,
                 unnest(sagdb.with_merged(ARRAY[r.subject])) member
            WHERE r.actor IN (SELECT actor FROM sagdb.queue WHERE source = 'import' UNION
                              SELECT actor FROM sagdb.alert WHERE source = 'import' AND raised_at >= bad.logged_at)
        ), others AS MATERIALIZED (
            SELECT logged_at FROM sagdb.import WHERE live UNION SELECT logged_at FROM sagdb.superseded
        ), dropped AS (
            DELETE FROM sagdb.queue q USING own
            WHERE source = 'import' AND (q.actor, q.subject) = (own.actor, own.subject)
              AND own.at = coalesce((q.evidence ->> 'at')::timestamptz, own.at)
              AND (q.at = own.logged_at OR q.at > own.logged_at AND q.at NOT IN (TABLE others))
            RETURNING ticket)
        SELECT (SELECT count(DISTINCT ticket) FROM dropped), ARRAY(
                   SELECT DISTINCT ticket FROM sagdb.alert a
                   JOIN own ON (a.actor COLLATE "default", a.subject COLLATE "default") = (own.actor, own.subject)
                   WHERE source = 'import' AND raised_at >= bad.logged_at
                     AND (raised_at = own.logged_at OR raised_at > own.logged_at AND raised_at NOT IN (TABLE others))
                   ORDER BY ticket)
        INTO alerts_dropped, marked;
    ELSE
        -- Schema 0001 did not note which import a past alert came from, and the table is append-only. So such an alert
        -- is withdrawn by adding a copy that names the import; sagdb.period_alerts then leaves both out.
        INSERT INTO sagdb.past_alert (raised_at, actor, subject, type, import_id)
        SELECT p.raised_at, p.actor, p.subject, p.type, withdrawn FROM sagdb.past_alert p
        WHERE p.import_id IS NULL AND p.raised_at BETWEEN bad.first_at AND bad.last_at AND (
            (p.raised_at, p.actor, p.subject) IN (SELECT at, actor, subject FROM sagdb.rows_of(bad))
            OR NOT EXISTS (SELECT FROM sagdb.import i
                           WHERE NOT i.live AND i.import_id <> withdrawn AND p.raised_at BETWEEN i.first_at AND i.last_at));
    END IF;
    -- A row that was logged again under a late key does not name its import, so the views need to be told.
    INSERT INTO sagdb.superseded (access_id, by_access_id) SELECT access_id, access_id FROM sagdb.later_rows_of(bad)
    ON CONFLICT DO NOTHING;
    alerts_marked := cardinality(marked);
    INSERT INTO sagdb.retraction (import_id, reason, tickets) VALUES (withdrawn, reason, marked);
END $$;
