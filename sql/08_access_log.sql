-- The access log, in monthly partitions with a default one that catches everything else.

CREATE TABLE sagdb.import (
    import_id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    logged_at timestamptz NOT NULL DEFAULT sagdb.stamp(),
    writer xid8 NOT NULL DEFAULT pg_current_xact_id(),
    db_user text NOT NULL DEFAULT sagdb.login(),
    origin text NOT NULL,
    live boolean NOT NULL,
    accesses bigint NOT NULL,
    first_at timestamptz NOT NULL,
    last_at timestamptz NOT NULL
);

-- Whether an import's rows came with their actions, by which an overlap with a later file is recognised. It is no
-- evidence, and an import from before schema 0004 has no row.
CREATE TABLE sagdb.import_shape (import_id integer PRIMARY KEY REFERENCES sagdb.import, has_actions boolean NOT NULL);

-- An import that was withdrawn. `tickets` are the alerts that it had raised, which are kept and marked.
CREATE TABLE sagdb.retraction (
    import_id integer PRIMARY KEY REFERENCES sagdb.import,
    logged_at timestamptz NOT NULL DEFAULT sagdb.stamp(),
    writer xid8 NOT NULL DEFAULT pg_current_xact_id(),
    db_user text NOT NULL DEFAULT sagdb.login(),
    reason text NOT NULL,
    tickets uuid[] NOT NULL
);
SELECT sagdb.make_append_only('sagdb.retraction');

CREATE SEQUENCE sagdb.access_id CACHE 64;

CREATE TABLE sagdb.access (
    access_id bigint NOT NULL DEFAULT nextval('sagdb.access_id'),
    -- When it arrived, which places it in a cycle. History belongs to no cycle: it has an import_id
    -- and is filed under its own time, so that `prune` sees its true age.
    logged_at timestamptz NOT NULL,
    writer xid8 NOT NULL DEFAULT pg_current_xact_id(),
    at timestamptz NOT NULL,
    import_id integer,
    actor text,
    subject text,
    action text,
    source text NOT NULL,
    -- The database role at the gate, the table for a watch, the file for an import.
    origin text NOT NULL,
    context jsonb
) PARTITION BY RANGE (logged_at);

-- Only a BRIN index: keeping up a B-tree would cost the host more than writing the row does. No request reads this
-- table, so none is slowed by that.
CREATE INDEX access_time ON sagdb.access USING brin (logged_at) WITH (pages_per_range = 32, autosummarize = on);

CREATE TABLE sagdb.access_default PARTITION OF sagdb.access DEFAULT;
-- Under a publication of all tables, DELETE is refused on a table that has no replica identity.
ALTER TABLE sagdb.access_default REPLICA IDENTITY FULL;

-- A row of the log whose actor or subject was found only later. The access was then logged again with both keys, and
-- views and reports leave this first row out. If its import is retracted, the second row is superseded by itself.
CREATE TABLE sagdb.superseded (
    access_id bigint PRIMARY KEY,
    logged_at timestamptz NOT NULL DEFAULT sagdb.stamp(),
    writer xid8 NOT NULL DEFAULT pg_current_xact_id(),
    by_access_id bigint NOT NULL
);
CREATE INDEX superseded_time ON sagdb.superseded (logged_at);
SELECT sagdb.make_append_only('sagdb.superseded');

-- An import's rows. Those of a live one carry no import_id, and are known by their moment and transaction.
CREATE FUNCTION sagdb.whole_rows_of(batch sagdb.import) RETURNS SETOF sagdb.access LANGUAGE sql STABLE AS $$
    SELECT * FROM sagdb.access a
    WHERE a.logged_at BETWEEN CASE WHEN batch.live THEN batch.logged_at ELSE least(batch.first_at, batch.logged_at) END
                          AND CASE WHEN batch.live THEN batch.logged_at ELSE least(batch.last_at, batch.logged_at) END
      AND CASE WHEN batch.live THEN a.import_id IS NULL AND a.source = 'import' AND a.writer = batch.writer
                                    AND a.origin = batch.origin
               ELSE a.import_id = batch.import_id END
$$;

CREATE FUNCTION sagdb.rows_of(batch sagdb.import) RETURNS TABLE (actor text, subject text, at timestamptz)
LANGUAGE sql STABLE AS $$
    SELECT a.actor, a.subject, a.at FROM sagdb.whole_rows_of(batch) a
$$;

-- The alerts that imported history would have raised. Only the forecast uses them.
CREATE TABLE sagdb.past_alert (
    raised_at timestamptz NOT NULL,
    actor text NOT NULL,
    subject text NOT NULL,
    type text NOT NULL,
    import_id integer
);
CREATE INDEX past_alert_time ON sagdb.past_alert (raised_at);

-- What `prune` removed: the accesses logged in [starts_at, ends_at).
CREATE TABLE sagdb.pruning (
    pruning_id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    logged_at timestamptz NOT NULL DEFAULT sagdb.stamp(),
    writer xid8 NOT NULL DEFAULT pg_current_xact_id(),
    db_user text NOT NULL DEFAULT sagdb.login(),
    starts_at timestamptz NOT NULL,
    ends_at timestamptz NOT NULL,
    accesses bigint NOT NULL
);

SELECT sagdb.make_append_only(t) FROM unnest(
    '{sagdb.import, sagdb.access, sagdb.access_default, sagdb.past_alert, sagdb.pruning}'::regclass[]) t;

-- Make the partition for a moment's month (UTC), unless the default partition holds that month.
-- Attaching a ready table takes no lock that an insert into another partition waits for.
CREATE FUNCTION sagdb.make_partition(moment timestamptz) RETURNS void LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' SET datestyle = 'ISO' SET lock_timeout = '50ms' AS $$
DECLARE
    month timestamptz := date_trunc('month', moment);
    next_month timestamptz := month + interval '1 month';
    partition text := 'sagdb.access_' || to_char(month, 'YYYY_MM');
BEGIN
    IF to_regclass(partition) IS NOT NULL
        OR EXISTS (SELECT FROM sagdb.access_default WHERE logged_at >= month AND logged_at < next_month)
    THEN
        RETURN;
    END IF;
    EXECUTE format('CREATE TABLE %s (LIKE sagdb.access)', partition);
    PERFORM sagdb.make_append_only(partition::regclass), sagdb.make_private(partition::regclass);
    EXECUTE format('ALTER TABLE sagdb.access ATTACH PARTITION %s FOR VALUES FROM (%L) TO (%L)',
                   partition, month, next_month);
EXCEPTION WHEN lock_not_available OR duplicate_table OR duplicate_object OR unique_violation OR check_violation THEN
    -- Busy, or someone else was quicker. The default partition serves until the next try.
    NULL;
END $$;

-- Make the partitions for the next three months. The running month is left out: once its partition was attached, a row
-- that was already on its way into the default partition would be refused there.
CREATE FUNCTION sagdb.make_partitions_ahead() RETURNS void LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' AS $$
BEGIN
    PERFORM sagdb.make_partition(date_trunc('month', sagdb.now()) + months * interval '1 month')
    FROM generate_series(1, 3) months;
END $$;

SELECT sagdb.make_partition(sagdb.now()), sagdb.make_partitions_ahead();
