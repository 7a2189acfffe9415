CREATE TABLE sagdb.list_load (
    load_id bigint PRIMARY KEY DEFAULT nextval('sagdb.evidence_id'),
    logged_at timestamptz NOT NULL DEFAULT sagdb.stamp(),
    writer xid8 NOT NULL DEFAULT pg_current_xact_id(),
    db_user text NOT NULL DEFAULT sagdb.login(),
    list text NOT NULL,
    origin text NOT NULL,
    is_full boolean NOT NULL,
    forced boolean NOT NULL,
    filled text[] NOT NULL,
    listed bigint NOT NULL,
    added bigint NOT NULL,
    changed bigint NOT NULL,
    replaced bigint NOT NULL,
    gone bigint NOT NULL
);

SELECT sagdb.make_append_only('sagdb.list_load');

CREATE TABLE sagdb.leaver (list text, actor text COLLATE "C", last_day date NOT NULL, PRIMARY KEY (list, actor));

CREATE OR REPLACE FUNCTION sagdb.local_today() RETURNS date LANGUAGE sql STABLE
RETURN (SELECT (sagdb.transaction_time() AT TIME ZONE timezone)::date FROM sagdb.latest_config);

CREATE OR REPLACE FUNCTION sagdb.has_left(who text) RETURNS boolean LANGUAGE sql STABLE
RETURN EXISTS (SELECT FROM sagdb.leaver WHERE actor = who COLLATE "C" AND last_day < sagdb.local_today()
               AND list = (SELECT document -> 'actors' ->> 'table' FROM sagdb.latest_config));

CREATE TABLE sagdb.feed_file (
    file_id integer PRIMARY KEY,
    feed text NOT NULL,
    file text NOT NULL,
    version text NOT NULL,
    digest text,
    seen_at timestamptz NOT NULL DEFAULT sagdb.now(),
    config_version integer NOT NULL,
    outcome text NOT NULL CHECK (outcome IN ('taken', 'repeated', 'refused', 'waiting')),
    rejected bigint NOT NULL DEFAULT 0,
    trouble text,
    kept_in text,
    first_at timestamptz,
    last_at timestamptz
);

CREATE OR REPLACE FUNCTION sagdb.feed_faults() RETURNS TABLE (status text, detail text, mend text) LANGUAGE sql STABLE
BEGIN ATOMIC
    WITH configured AS (
        SELECT version, logged_at, concat_ws('#', feed ->> 'path', feed ->> 'sheet') AS feed, feed ->> 'every' AS every,
               feed ->> 'into' IS NOT NULL AS is_list
        FROM sagdb.config, json_array_elements(document -> 'feed') feed)
    SELECT DISTINCT CASE WHEN outcome = 'refused' OR rejected > 0 THEN 'fail' ELSE 'warn' END,
                    'the feed ' || feed || CASE WHEN outcome = 'refused' THEN ' has a file that was refused and set aside'
                                                WHEN outcome = 'waiting' THEN ' has a file that is still being written'
                                                WHEN rejected > 0 THEN ' has bad rows that were set aside'
                                                ELSE ' has a list in which a column came empty, or rows are lacking' END,
           '`sagdb feed --list` says why, and what to do'
    FROM sagdb.feed_file
    WHERE trouble IS NOT NULL AND (outcome <> 'waiting' OR seen_at < sagdb.transaction_time() - interval '1 hour')
    UNION ALL
    SELECT 'warn', format('the feed %s is late: a new file is due every %s', feed, every),
           'check the job that exports it, and that `sagdb start` or `sagdb feed` runs'
    FROM configured c
    WHERE version = (SELECT version FROM sagdb.latest_config)
      AND sagdb.transaction_time() > 1.25 * regexp_replace(lower(every), 'mo\s*$', 'mon')::interval + coalesce(
          (SELECT max(seen_at) FROM sagdb.feed_file f
           WHERE f.feed = c.feed AND (outcome = 'refused' OR first_at IS NOT NULL OR (is_list AND outcome <> 'waiting'))),
          (SELECT min(logged_at) FROM configured first WHERE first.feed = c.feed))
    ORDER BY 1, 2;
END;
