-- Withdrawing an import. Nothing is deleted from the evidence: its rows stay in sagdb.access and in their seals, and
-- leave the view sagdb.accesses, the forecast and the search for rows that are stored already.

CREATE FUNCTION sagdb.retract_import(withdrawn integer, reason text,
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
        DELETE FROM sagdb.unscreened WHERE logged_at = bad.logged_at AND (access).source = 'import'
            AND EXISTS (SELECT FROM sagdb.rows_of(bad) r WHERE r.at = (access).at
                        AND r.actor IS NOT DISTINCT FROM sagdb.actor_key((access).actor));
        -- With the budget rows held, no worker is in the middle of recording one of these entries.
        PERFORM FROM sagdb.budget WHERE cycle_id IN (SELECT cycle_id FROM sagdb.cycle WHERE closed_at IS NULL)
        ORDER BY cycle_id FOR NO KEY UPDATE;
        -- An alert belongs to this import if it is about one of its pairs, was raised no earlier than the import, and
        -- does not bear the time of another live import.
        WITH pairs AS MATERIALIZED (
            SELECT DISTINCT r.actor, member AS subject
            FROM sagdb.rows_of(bad) r, unnest(sagdb.with_merged(ARRAY[r.subject])) member
            WHERE r.actor IN (SELECT actor FROM sagdb.queue WHERE source = 'import' UNION
                              SELECT actor FROM sagdb.alert WHERE source = 'import' AND raised_at >= bad.logged_at)
        ), others AS MATERIALIZED (
            SELECT logged_at FROM sagdb.import WHERE live AND logged_at <> bad.logged_at
        ), dropped AS (
            DELETE FROM sagdb.queue q
            WHERE source = 'import' AND at >= bad.logged_at AND at NOT IN (TABLE others) AND (actor, subject) IN (TABLE pairs)
            RETURNING ticket)
        SELECT (SELECT count(DISTINCT ticket) FROM dropped), ARRAY(
                   SELECT ticket FROM sagdb.alert
                   WHERE source = 'import' AND raised_at >= bad.logged_at AND raised_at NOT IN (TABLE others)
                     AND (actor COLLATE "default", subject COLLATE "default") IN (TABLE pairs) ORDER BY ticket)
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
    alerts_marked := cardinality(marked);
    INSERT INTO sagdb.retraction (import_id, reason, tickets) VALUES (withdrawn, reason, marked);
END $$;
