CREATE OR REPLACE FUNCTION sagdb.copy_person_log() RETURNS boolean LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_custom_plan SET jit = off AS $$
DECLARE
    mark sagdb.person_log_mark;
    batch sagdb.import;
    stride interval := '1 day';
    reached timestamptz;
BEGIN
    IF NOT pg_try_advisory_xact_lock('sagdb.person_log'::regclass::oid::bigint) THEN
        RETURN false;
    END IF;
    PERFORM sagdb.rewind_person_log();
    SELECT * INTO batch FROM sagdb.import WHERE NOT live AND import_id NOT IN (TABLE sagdb.person_log_import) LIMIT 1;
    IF FOUND THEN
        INSERT INTO sagdb.person_log
        SELECT logged_at, writer, at, import_id, context IS NOT NULL, actor, subject, action, source, origin FROM sagdb.access
        WHERE import_id = batch.import_id
          AND logged_at BETWEEN least(batch.first_at, batch.logged_at) AND least(batch.last_at, batch.logged_at);
        INSERT INTO sagdb.person_log_import VALUES (batch.import_id);
        RETURN true;
    END IF;

    SELECT * INTO mark FROM sagdb.person_log_mark;
    -- Set the next target. sagdb.stamp takes the transaction id before the time, so every row dated before now was
    -- written under an id below this transaction's. A stored id above ours comes from the cluster that this database
    -- was dumped from, so that target is set afresh.
    IF mark.next_until IS NULL OR mark.next_writer > pg_current_xact_id() THEN
        mark.next_until := sagdb.now() - interval '5 minutes';
        mark.next_writer := pg_current_xact_id();
    END IF;
    IF (SELECT pg_snapshot_xmin(pg_current_snapshot())) >= mark.next_writer THEN
        mark.next_until := least(mark.next_until, (SELECT min(logged_at) FROM sagdb.deferred));
        mark.copied_until := coalesce(mark.copied_until, least(
            mark.next_until, (SELECT min(logged_at) FROM sagdb.access WHERE import_id IS NULL)));
        WHILE mark.copied_until < mark.next_until LOOP
            reached := least(mark.next_until, mark.copied_until + stride);
            INSERT INTO sagdb.person_log
            SELECT a.logged_at, a.writer, a.at, CASE WHEN a.source = 'import' THEN (
                       SELECT min(i.import_id) FROM sagdb.import i
                       WHERE i.live AND (i.logged_at, i.writer, i.origin) = (a.logged_at, a.writer, a.origin)) END,
                   a.context IS NOT NULL, a.actor, a.subject, a.action, a.source, a.origin
            FROM sagdb.access a WHERE a.import_id IS NULL AND a.logged_at >= mark.copied_until AND a.logged_at < reached;
            mark.copied_until := reached;
            EXIT WHEN FOUND;
            stride := 2 * stride;
        END LOOP;
        mark.next_until := CASE WHEN mark.copied_until < mark.next_until THEN mark.next_until END;
    END IF;
    INSERT INTO sagdb.person_log_mark VALUES (true, mark.copied_until, mark.next_until, mark.next_writer)
    ON CONFLICT (only_row) DO UPDATE
    SET copied_until = excluded.copied_until, next_until = excluded.next_until, next_writer = excluded.next_writer;
    -- There is more to copy if the target is not reached yet, or if an earlier call set it, so that a newer one can now
    -- be set.
    RETURN reached IS NOT NULL AND (mark.next_until IS NOT NULL OR mark.next_writer <> pg_current_xact_id());
END $$;
