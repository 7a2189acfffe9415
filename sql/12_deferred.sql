-- Watched rows that are screened later. Their trigger only stores them here, a statement's accesses in one row.
--
-- One transaction takes accesses out of this table, puts them in the log under their first time and writer, and queues
-- their alerts. So each is screened once, in whatever order the host's transactions commit.

-- The backlog. It has no index: keeping one up would cost the host more than scanning this small table costs the
-- worker.
CREATE TABLE sagdb.deferred (
    logged_at timestamptz NOT NULL,
    writer xid8 NOT NULL DEFAULT pg_current_xact_id(),
    -- How many of the accesses, counted from the end, are not in the log yet.
    waiting integer NOT NULL,
    origin text NOT NULL,
    attempts sagdb.attempt[] NOT NULL
) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 5000, vacuum_truncate = off);
ALTER TABLE sagdb.deferred REPLICA IDENTITY FULL, ALTER attempts SET STORAGE EXTERNAL;

CREATE VIEW sagdb.deferred_access AS
SELECT a.*, d.origin, d.logged_at, d.writer
FROM sagdb.deferred d, unnest(d.attempts[cardinality(d.attempts) - d.waiting + 1:]) a;

-- The cycle in which a moment lies, past or present.
CREATE FUNCTION sagdb.cycle_holding(moment timestamptz, OUT cycle_id integer, OUT ends_at timestamptz)
LANGUAGE plpgsql STABLE AS $$
BEGIN
    SELECT c.cycle_id, c.ends_at INTO cycle_id, ends_at FROM sagdb.cycle c WHERE c.ends_at > moment ORDER BY 1 LIMIT 1;
    IF NOT FOUND THEN
        SELECT c.cycle_id, c.ends_at INTO cycle_id, ends_at FROM sagdb.cycle_at(moment) c;
    END IF;
END $$;

-- Whether any access waits to be screened, of all or of the cycles up to `through`.
CREATE FUNCTION sagdb.has_deferred(through integer DEFAULT NULL) RETURNS boolean LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN EXISTS (SELECT FROM sagdb.deferred
                   WHERE logged_at < coalesce((SELECT ends_at FROM sagdb.cycle WHERE cycle_id = through), 'infinity'));
END $$;

-- Move up to `most` of the oldest accesses from before `until` into the log, and return them. It passes over those
-- that someone else is moving.
CREATE FUNCTION sagdb.log_deferred(most integer, until timestamptz) RETURNS sagdb.flagged[] LANGUAGE plpgsql
SET work_mem = '64MB' AS $$
DECLARE
    places tid[];
    last_place tid;
    -- How many of the last row's accesses there is no room for.
    rest integer;
    taken sagdb.flagged[];
BEGIN
    WITH free AS MATERIALIZED (
        SELECT ctid AS place, logged_at, waiting FROM sagdb.deferred
        WHERE logged_at < until ORDER BY logged_at LIMIT most FOR UPDATE SKIP LOCKED)
    SELECT array_agg(place ORDER BY running), greatest(0, max(running) - most) INTO places, rest
    FROM (SELECT *, sum(waiting) OVER (ORDER BY logged_at ROWS UNBOUNDED PRECEDING) AS running FROM free) counted
    WHERE running - waiting < most;
    last_place := places[cardinality(places)];

    WITH stored AS (
        INSERT INTO sagdb.access (logged_at, writer, at, actor, subject, action, source, origin, context)
        SELECT d.logged_at, d.writer, a.at, a.actor, a.subject, a.action, a.source, d.origin, a.context
        FROM (SELECT *, cardinality(attempts) AS size, CASE ctid WHEN last_place THEN rest ELSE 0 END AS kept
              FROM sagdb.deferred WHERE ctid = ANY (places) ORDER BY logged_at) d,
             unnest(d.attempts[size - waiting + 1:size - kept]) a
        RETURNING ROW(actor, subject, at, action, source, context, logged_at, NULL, NULL)::sagdb.flagged AS one)
    SELECT array_agg(one) INTO taken FROM stored;
    DELETE FROM sagdb.deferred WHERE ctid = ANY (places) AND (rest = 0 OR ctid <> last_place);
    UPDATE sagdb.deferred SET waiting = rest WHERE rest > 0 AND ctid = last_place;
    RETURN taken;
END $$;

-- Log and screen up to `most` deferred accesses of the oldest cycle that has any. Their alerts belong to that cycle.
-- Returns how many, or NULL if there are none to take. If a table that the rules read is locked, it raises an error.
CREATE FUNCTION sagdb.screen_deferred(most integer) RETURNS integer LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    oldest timestamptz := (SELECT min(logged_at) FROM sagdb.deferred);
    cycle record := sagdb.cycle_holding(oldest);
    taken sagdb.flagged[] := CASE WHEN oldest IS NOT NULL THEN sagdb.log_deferred(most, cycle.ends_at) END;
    one sagdb.flagged;
    access sagdb.attempt;
    hit sagdb.screening;
BEGIN
    IF taken IS NULL OR sagdb.screen_set(oldest, taken, cycle.cycle_id) THEN
        RETURN cardinality(taken);
    END IF;
    -- Screening the whole set raised an error. Screen each access by itself, so that the rules that work still alert.
    FOREACH one IN ARRAY taken LOOP
        access := ROW(one.actor, one.subject, one.at, one.action, one.source, one.context);
        hit := sagdb.screen(access);
        IF hit.problem = 'table locked' THEN
            RAISE EXCEPTION 'a table that the rules read is locked' USING ERRCODE = 'lock_not_available';
        ELSIF hit.problem IS NOT NULL THEN
            INSERT INTO sagdb.unscreened (logged_at, access, problem, faults, raised)
            VALUES (one.logged_at, access, hit.problem, hit.faults, hit.rules);
        END IF;
        IF hit.rules <> '{}' THEN
            PERFORM sagdb.enqueue_access(hit, access, one.logged_at, cycle.cycle_id);
        END IF;
    END LOOP;
    RETURN cardinality(taken);
END $$;
