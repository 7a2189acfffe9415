-- Looking the log up by person.
--
-- An index on the log would cost every write of the host's. So the worker and `close-cycle` copy the log into a table
-- that has the indexes, a few minutes behind, and a look-up reads only what is newer from the log itself. The copy is no
-- evidence: emptying these three tables has it made again.

CREATE TABLE sagdb.person_log (
    logged_at timestamptz NOT NULL,
    writer xid8 NOT NULL,
    at timestamptz NOT NULL,
    -- Also for the rows of a live import, which have none in the log.
    import_id integer,
    has_context boolean NOT NULL,
    actor text,
    subject text,
    action text,
    source text NOT NULL,
    origin text NOT NULL,
    -- NULL in most of what was copied before schema 0003.
    access_id bigint
);
ALTER TABLE sagdb.person_log REPLICA IDENTITY FULL;
-- By hash, because a watched key may be longer than an index can hold.
CREATE INDEX person_log_actor ON sagdb.person_log (hashtextextended(actor, 0), at);
CREATE INDEX person_log_subject ON sagdb.person_log (hashtextextended(subject, 0), at);
CREATE INDEX person_log_time ON sagdb.person_log USING brin (logged_at) WITH (autosummarize = on);

-- How far the copy has got. All that was logged before `copied_until` is in it, apart from imported history. What was
-- logged before `next_until` can be copied once every transaction older than `next_writer` has ended.
CREATE TABLE sagdb.person_log_mark (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    copied_until timestamptz,
    next_until timestamptz,
    next_writer xid8
);

CREATE TABLE sagdb.person_log_import (import_id integer PRIMARY KEY);

-- The log as the copy holds it, apart from imported history.
CREATE VIEW sagdb.person_log_source AS
SELECT a.logged_at, a.writer, a.at, CASE WHEN a.source = 'import' THEN (
           SELECT min(i.import_id) FROM sagdb.import i
           WHERE i.live AND (i.logged_at, i.writer, i.origin) = (a.logged_at, a.writer, a.origin)) END AS import_id,
       a.context IS NOT NULL AS has_context, a.actor, a.subject, a.action, a.source, a.origin, a.access_id
FROM sagdb.access a WHERE a.import_id IS NULL;

-- If the clock has been set back, new rows are dated inside what was copied. So that part is copied again.
CREATE FUNCTION sagdb.rewind_person_log() RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    back_to timestamptz := sagdb.now() - interval '1 day';
BEGIN
    UPDATE sagdb.person_log_mark SET copied_until = least(copied_until, back_to), next_until = NULL
    WHERE greatest(copied_until, next_until) > sagdb.now();
    IF FOUND THEN
        DELETE FROM sagdb.person_log WHERE logged_at >= (SELECT copied_until FROM sagdb.person_log_mark)
          AND (import_id IS NULL OR import_id NOT IN (TABLE sagdb.person_log_import));
    END IF;
END $$;

-- Copy one import of history, or about a day of the log. Returns whether there is more to copy now.
CREATE FUNCTION sagdb.copy_person_log() RETURNS boolean LANGUAGE plpgsql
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

-- Compare the copy with the log from the start of a cycle on, and copy that part again if they differ, as they do when
-- the clock has stepped back and caught up between two copies. Returns whether they differed.
CREATE FUNCTION sagdb.mend_person_log(from_cycle integer) RETURNS boolean LANGUAGE plpgsql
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

-- What came of one logged access: `allow`, `deny` after a quit or a denial, `warn` if its warning was never answered,
-- or `pending`. Only a request that met an alert has a row in sagdb.request; any other access got through.
CREATE FUNCTION sagdb.outcome_of_access(moment timestamptz, by_writer xid8, who text, whom text) RETURNS text
LANGUAGE plpgsql STABLE AS $$
DECLARE
    asked sagdb.request;
    first_word text;
    asked_again bigint;
BEGIN
    SELECT * INTO asked FROM sagdb.request r
    WHERE r.logged_at = moment AND r.writer = by_writer AND r.actor = who
      AND (r.subject = whom OR sagdb.merges() AND r.subject = ANY (sagdb.with_merged(ARRAY[whom])))
    ORDER BY r.request_id LIMIT 1;
    IF NOT FOUND THEN
        RETURN 'allow';
    END IF;
    first_word := coalesce((SELECT outcome FROM sagdb.answer WHERE ticket = asked.ticket),
                           (SELECT outcome FROM sagdb.alert WHERE ticket = asked.ticket), 'pending');
    IF first_word <> 'warn' THEN
        RETURN first_word;
    END IF;
    asked_again := (SELECT min(request_id) FROM sagdb.request WHERE ticket = asked.ticket AND request_id > asked.request_id);
    RETURN (SELECT CASE WHEN bool_or(proceed) THEN 'allow' WHEN bool_or(response_id > asked.request_id) THEN 'deny' ELSE 'warn' END
            FROM sagdb.response WHERE ticket = asked.ticket AND response_id < coalesce(asked_again, response_id + 1));
END $$;

-- The accesses of an actor or to a subject, under any of `keys`, in [since, until). `others` keeps to those with these
-- keys on the other side. A NULL `most` gives them all. Sorting is discouraged because the planner takes the hash and
-- the key for two conditions, expects few rows, and would read all of a person's to find a page.
CREATE FUNCTION sagdb.accesses_of(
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

CREATE VIEW sagdb.import_retracted AS
SELECT i.import_id, i.logged_at, i.writer, i.origin FROM sagdb.import i JOIN sagdb.retraction USING (import_id) WHERE i.live;

-- Who looked at which case or person, in the console or by a command.
CREATE TABLE sagdb.viewing (
    viewing_id bigint PRIMARY KEY DEFAULT nextval('sagdb.evidence_id'),
    logged_at timestamptz NOT NULL DEFAULT sagdb.stamp(),
    writer xid8 NOT NULL DEFAULT pg_current_xact_id(),
    db_user text NOT NULL DEFAULT sagdb.login(),
    kind text NOT NULL CHECK (kind IN ('case', 'actor', 'subject', 'search')),
    key text NOT NULL CHECK (octet_length(key) <= 2000)
);
CREATE INDEX viewing_time ON sagdb.viewing (logged_at);
CREATE INDEX viewing_key ON sagdb.viewing (key, viewing_id);
SELECT sagdb.make_append_only('sagdb.viewing');

CREATE FUNCTION sagdb.record_viewing(kind text, key text) RETURNS void LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    INSERT INTO sagdb.viewing (kind, key) VALUES (kind, left(key, 500));
END $$;
