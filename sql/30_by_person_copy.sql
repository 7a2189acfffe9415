-- The copy by person, of the part of the log that is too young to be indexed in place.
--
-- An index on the partition that the host writes would cost each of its writes. So the worker and `close-cycle` copy the
-- log into a table that has the indexes, a few minutes behind, until its month is over. The copy is no evidence:
-- emptying these three tables has it made again.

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

-- How far the copy has got. Apart from imported history, all that was logged before `copied_until` is committed and in
-- the log. The copy holds sagdb.person_log_source from sagdb.indexed_until() up to then; any other row in it is left
-- over, and is not read. What was logged before `next_until` can be copied once every transaction older than
-- `next_writer` has ended.
CREATE TABLE sagdb.person_log_mark (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    copied_until timestamptz,
    next_until timestamptz,
    next_writer xid8
);

-- The imports of history that have been taken in. The rows of any other are searched for in the log.
CREATE TABLE sagdb.person_log_import (import_id integer PRIMARY KEY);

-- The log as the copy holds it.
CREATE VIEW sagdb.person_log_source AS
SELECT a.logged_at, a.writer, a.at, coalesce(a.import_id, CASE WHEN a.source = 'import' THEN (
           SELECT min(i.import_id) FROM sagdb.import i
           WHERE i.live AND (i.logged_at, i.writer, i.origin) = (a.logged_at, a.writer, a.origin)) END) AS import_id,
       a.context IS NOT NULL AS has_context, a.actor, a.subject, a.action, a.source, a.origin, a.access_id
FROM sagdb.access a WHERE a.import_id IS NULL OR a.import_id IN (TABLE sagdb.person_log_import);

-- Copy what was logged in [since, until), in place of what the copy holds of it. Returns whether there was any.
CREATE FUNCTION sagdb.copy_span(since timestamptz, until timestamptz) RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM sagdb.person_log WHERE logged_at >= since AND logged_at < until;
    INSERT INTO sagdb.person_log SELECT * FROM sagdb.person_log_source WHERE logged_at >= since AND logged_at < until;
    RETURN FOUND;
END $$;

-- If the clock has been set back, new rows are dated inside what was copied or indexed. So that part is done again.
CREATE FUNCTION sagdb.rewind_person_log() RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    back_to timestamptz := sagdb.now() - interval '1 day';
BEGIN
    IF greatest(sagdb.indexed_until(), (SELECT greatest(copied_until, next_until) FROM sagdb.person_log_mark)) > sagdb.now() THEN
        PERFORM pg_advisory_xact_lock('sagdb.person_log'::regclass::oid::bigint);
        DELETE FROM sagdb.day_tally;
        WITH reopened AS (DELETE FROM sagdb.person_month WHERE month >= date_trunc('month', back_to, 'UTC') RETURNING month)
        UPDATE sagdb.person_log_mark SET next_until = NULL, copied_until = CASE WHEN copied_until IS NOT NULL THEN
            least(copied_until, back_to, (SELECT min(month) FROM reopened)) END;
    END IF;
END $$;

-- Empty the copy if it holds a month that is indexed, since DELETE would give no space back. Not while a month before
-- `ended` is still to be indexed, which would have to be copied again. Returns whether it did.
-- A transaction with an older snapshot finds a truncated table empty. So the mark is truncated too: a look-up that finds
-- no mark reads the log in place of the copy.
CREATE FUNCTION sagdb.empty_person_log(indexed_until timestamptz, ended timestamptz) RETURNS boolean LANGUAGE plpgsql
SET lock_timeout = '2s' AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM sagdb.person_log WHERE logged_at < indexed_until)
        OR EXISTS (SELECT FROM sagdb.access WHERE logged_at >= indexed_until AND logged_at < ended)
    THEN
        RETURN false;
    END IF;
    -- No reader queues behind this first wait, which is long enough to make autovacuum give way.
    LOCK sagdb.person_log_mark, sagdb.person_log IN SHARE UPDATE EXCLUSIVE MODE;
    SET LOCAL lock_timeout = '50ms';
    TRUNCATE sagdb.person_log_mark, sagdb.person_log;
    RETURN true;
EXCEPTION WHEN lock_not_available THEN
    RETURN false;
END $$;

-- Take in one import of history, if any waits. Returns whether one did.
CREATE FUNCTION sagdb.take_in_import(indexed_until timestamptz, copied_until timestamptz) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    batch record;
BEGIN
    SELECT import_id, least(first_at, logged_at) AS first_at, least(last_at, logged_at) AS last_at INTO batch
    FROM sagdb.import WHERE NOT live AND import_id NOT IN (TABLE sagdb.person_log_import) LIMIT 1;
    IF NOT FOUND THEN
        RETURN false;
    END IF;
    PERFORM sagdb.note_people(batch.first_at, least(batch.last_at + interval '1 day', indexed_until), batch.import_id);
    INSERT INTO sagdb.person_log_import VALUES (batch.import_id);
    INSERT INTO sagdb.person_log SELECT * FROM sagdb.person_log_source
    WHERE import_id = batch.import_id AND logged_at BETWEEN greatest(batch.first_at, indexed_until) AND batch.last_at
      AND logged_at < copied_until;
    RETURN true;
END $$;

-- Take one step: towards indexing a month that is over, or empty the copy, or take in an import of history, or copy about
-- a day of the log. Returns whether there is more to do now. Sequential scans are discouraged because the statistics
-- know nothing of the newest rows, and a step that runs every minute must not read a month.
CREATE FUNCTION sagdb.copy_person_log() RETURNS boolean LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_custom_plan SET jit = off
SET enable_seqscan = off AS $$
DECLARE
    mark sagdb.person_log_mark;
    -- The target, if it can be copied now.
    settled timestamptz;
    -- The months before this get no more rows, apart from imported history.
    ended timestamptz;
    indexed_until timestamptz;
    stride interval := '1 day';
    reached timestamptz;
    more boolean;
BEGIN
    IF NOT pg_try_advisory_xact_lock('sagdb.person_log'::regclass::oid::bigint) THEN
        RETURN false;
    END IF;
    PERFORM sagdb.rewind_person_log();
    SELECT * INTO mark FROM sagdb.person_log_mark;
    -- Set the next target. sagdb.stamp takes the transaction id before the time, so every row dated before now was
    -- written under an id below this transaction's. A stored id above ours comes from the cluster that this database
    -- was dumped from, so that target is set afresh.
    IF mark.next_until IS NULL OR mark.next_writer > pg_current_xact_id() THEN
        mark.next_until := sagdb.now() - interval '5 minutes';
        mark.next_writer := pg_current_xact_id();
    END IF;
    IF (SELECT pg_snapshot_xmin(pg_current_snapshot())) >= mark.next_writer THEN
        settled := least(mark.next_until, (SELECT min(logged_at) FROM sagdb.deferred));
    END IF;

    ended := date_trunc('month', greatest(mark.copied_until, settled), 'UTC');
    more := sagdb.index_months(ended);
    indexed_until := sagdb.indexed_until();
    mark.copied_until := greatest(mark.copied_until, nullif(indexed_until, '-infinity'));
    IF NOT more AND sagdb.empty_person_log(indexed_until, ended) THEN
        mark.copied_until := greatest(indexed_until, ended);
        more := true;
    END IF;
    IF NOT more AND mark.copied_until IS NULL AND settled IS NOT NULL THEN
        mark.copied_until := least(settled, (SELECT min(logged_at) FROM sagdb.person_log_source WHERE isfinite(logged_at)));
    END IF;
    IF NOT more AND mark.copied_until IS NOT NULL THEN
        more := sagdb.take_in_import(indexed_until, mark.copied_until);
    END IF;
    IF NOT more AND settled IS NOT NULL THEN
        WHILE mark.copied_until < settled AND NOT more LOOP
            reached := least(settled, mark.copied_until + stride);
            more := sagdb.copy_span(mark.copied_until, reached);
            mark.copied_until := reached;
            stride := 2 * stride;
        END LOOP;
        mark.next_until := CASE WHEN mark.copied_until < settled THEN settled END;
        -- There is more to copy if the target is not reached yet, or if an earlier call set it, so that a newer one can
        -- now be set.
        more := mark.next_until IS NOT NULL OR mark.next_writer <> pg_current_xact_id();
    END IF;
    INSERT INTO sagdb.person_log_mark VALUES (true, mark.copied_until, mark.next_until, mark.next_writer)
    ON CONFLICT (only_row) DO UPDATE
    SET copied_until = excluded.copied_until, next_until = excluded.next_until, next_writer = excluded.next_writer;
    RETURN more;
END $$;

-- Compare the look-up by person with the log from the start of a cycle on, and mend that part if they differ, as they do
-- when the clock has stepped back and caught up between two copies. Returns whether they differed.
CREATE FUNCTION sagdb.mend_person_log(from_cycle integer) RETURNS boolean LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_custom_plan SET jit = off AS $$
DECLARE
    since timestamptz := coalesce((SELECT starts_at FROM sagdb.cycle WHERE cycle_id = from_cycle), '-infinity');
    until timestamptz;
    differed boolean;
BEGIN
    PERFORM pg_advisory_xact_lock('sagdb.person_log'::regclass::oid::bigint);
    differed := sagdb.note_people(since, sagdb.indexed_until());
    since := greatest(since, sagdb.indexed_until());
    until := (SELECT copied_until FROM sagdb.person_log_mark);
    IF (SELECT sum(hash_record_extended(a, 0)) FROM sagdb.person_log_source a WHERE logged_at >= since AND logged_at < until)
        IS DISTINCT FROM
        (SELECT sum(hash_record_extended(p, 0)) FROM sagdb.person_log p WHERE logged_at >= since AND logged_at < until)
    THEN
        PERFORM sagdb.copy_span(since, until);
        differed := true;
    END IF;
    DELETE FROM sagdb.day_tally WHERE differed;
    RETURN differed;
END $$;
