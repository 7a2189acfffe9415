CREATE OR REPLACE VIEW sagdb.person_log_source AS
SELECT a.logged_at, a.writer, a.at, CASE WHEN a.source = 'import' THEN (
           SELECT min(i.import_id) FROM sagdb.import i
           WHERE i.live AND (i.logged_at, i.writer, i.origin) = (a.logged_at, a.writer, a.origin)) END AS import_id,
       a.context IS NOT NULL AS has_context, a.actor, a.subject, a.action, a.source, a.origin, a.access_id
FROM sagdb.access a WHERE a.import_id IS NULL;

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
        SELECT logged_at, writer, at, import_id, context IS NOT NULL, actor, subject, action, source, origin, access_id
        FROM sagdb.access WHERE import_id = batch.import_id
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
            SELECT * FROM sagdb.person_log_source WHERE logged_at >= mark.copied_until AND logged_at < reached;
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

CREATE OR REPLACE FUNCTION sagdb.mend_person_log(from_cycle integer) RETURNS boolean LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_custom_plan SET jit = off AS $$
DECLARE
    since timestamptz := coalesce((SELECT starts_at FROM sagdb.cycle WHERE cycle_id = from_cycle), '-infinity');
    until timestamptz;
BEGIN
    PERFORM pg_advisory_xact_lock('sagdb.person_log'::regclass::oid::bigint);
    until := (SELECT copied_until FROM sagdb.person_log_mark);
    IF (SELECT sum(hash_record_extended(a, 0)) FROM sagdb.person_log_source a WHERE logged_at >= since AND logged_at < until)
        IS NOT DISTINCT FROM (
        SELECT sum(hash_record_extended(p, 0)) FROM sagdb.person_log p WHERE logged_at >= since AND logged_at < until
          AND (import_id IS NULL OR import_id NOT IN (TABLE sagdb.person_log_import)))
    THEN
        RETURN false;
    END IF;
    DELETE FROM sagdb.person_log WHERE logged_at >= since AND logged_at < until
      AND (import_id IS NULL OR import_id NOT IN (TABLE sagdb.person_log_import));
    INSERT INTO sagdb.person_log SELECT * FROM sagdb.person_log_source WHERE logged_at >= since AND logged_at < until;
    RETURN true;
END $$;

CREATE OR REPLACE FUNCTION sagdb.accesses_of(
    party text, keys text[], since timestamptz DEFAULT '-infinity', until timestamptz DEFAULT 'infinity',
    most bigint DEFAULT NULL, skip bigint DEFAULT 0, newest_first boolean DEFAULT false, others text[] DEFAULT NULL)
RETURNS TABLE (at timestamptz, actor text, subject text, action text, source text, origin text, outcome text,
               logged_at timestamptz, has_context boolean)
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off
SET max_parallel_workers_per_gather = 0 SET enable_sort = off AS $$
DECLARE
    copied_until timestamptz := coalesce((SELECT m.copied_until FROM sagdb.person_log_mark m), '-infinity');
    waiting record;
BEGIN
    IF party NOT IN ('actor', 'subject') THEN
        RAISE EXCEPTION 'a party is actor or subject' USING ERRCODE = 'invalid_parameter_value';
    END IF;
    SELECT array_agg(i.import_id) AS ids, min(least(i.first_at, i.logged_at)) AS first_at,
           max(least(i.last_at, i.logged_at)) AS last_at INTO waiting
    FROM sagdb.import i WHERE NOT i.live AND i.import_id NOT IN (TABLE sagdb.person_log_import)
                          AND i.import_id NOT IN (SELECT r.import_id FROM sagdb.retraction r);
    RETURN QUERY EXECUTE format($query$
        SELECT at, actor, subject, action, source, origin,
               CASE WHEN source = 'gate' THEN sagdb.outcome_of_access(logged_at, writer, actor, subject) ELSE 'allow' END,
               logged_at, has_context
        FROM (SELECT * FROM (
            SELECT copied.* FROM unnest($1) sought (key), LATERAL (
                SELECT at, actor, subject, action, source, origin, logged_at, writer, has_context FROM sagdb.person_log a
                WHERE hashtextextended(%1$I, 0) = hashtextextended(sought.key, 0) AND %1$I = sought.key AND %3$s AND %4$s
                  AND (import_id IS NULL OR import_id NOT IN (SELECT import_id FROM sagdb.retraction))
                ORDER BY %2$s LIMIT $4 + $5) copied
            UNION ALL
            SELECT at, actor, subject, action, source, origin, logged_at, writer, context IS NOT NULL FROM sagdb.access a
            WHERE logged_at >= $7 AND import_id IS NULL AND %1$I = ANY ($1) AND %3$s AND %4$s AND (
                source <> 'import' OR (logged_at, writer, origin) NOT IN (
                    SELECT logged_at, writer, origin FROM sagdb.import_retracted))
            UNION ALL
            SELECT at, actor, subject, action, source, origin, logged_at, writer, context IS NOT NULL FROM sagdb.access
            WHERE import_id = ANY ($8) AND logged_at BETWEEN $9 AND $10 AND %1$I = ANY ($1) AND %3$s
            UNION ALL
            SELECT at, actor, subject, action, source, origin, logged_at, writer, context IS NOT NULL FROM sagdb.deferred_access
            WHERE %1$I = ANY ($1) AND %3$s
        ) found ORDER BY %2$s LIMIT $4 OFFSET $5) page ORDER BY %2$s $query$,
        party,
        CASE WHEN newest_first THEN 'at DESC, actor DESC, subject DESC, writer DESC' ELSE 'at, actor, subject, writer' END,
        format('at >= $2 AND at < $3 AND ($6 IS NULL OR %I = ANY ($6))', CASE party WHEN 'actor' THEN 'subject' ELSE 'actor' END),
        '(SELECT true FROM sagdb.superseded s WHERE s.access_id = a.access_id) IS NULL')
    USING keys, since, until, most, skip, others, copied_until, waiting.ids, waiting.first_at, waiting.last_at;
END $$;
