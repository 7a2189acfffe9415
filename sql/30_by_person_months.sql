-- Indexing the months that are over (UTC), in the log itself. The host writes to them no more, so it pays nothing.

-- Who is in which month. Opening a partition takes a new connection longer than searching it, so a look-up opens only
-- those that this table names. A row stands for the people whose sagdb.person_code falls in its bucket, and has the span
-- of their accesses' own times. It may name too many people, but never too few. It is no evidence.
CREATE TABLE sagdb.person_month (
    month timestamptz,
    first_at timestamptz NOT NULL,
    last_at timestamptz NOT NULL,
    bucket integer,
    codes smallint[] NOT NULL,
    PRIMARY KEY (bucket, month)
);
CREATE INDEX person_month_time ON sagdb.person_month (month);

-- Three bytes of a key's hash. They are stored, so they must survive a restore on another machine or in another encoding.
CREATE FUNCTION sagdb.person_code(party text, key text) RETURNS TABLE (bucket integer, code smallint) LANGUAGE sql STABLE AS $$
    SELECT get_byte(hash, 0), (256 * get_byte(hash, 1) + get_byte(hash, 2) - 32768)::smallint
    FROM sha256(convert_to(regexp_replace(concat(party, key) COLLATE "C", '[^ -~]', '', 'g'), 'UTF8')) hash
$$;

-- All that was logged before this is looked up in the log, by way of sagdb.person_month.
CREATE FUNCTION sagdb.indexed_until() RETURNS timestamptz LANGUAGE sql STABLE
RETURN coalesce((SELECT (max(month) AT TIME ZONE 'UTC' + interval '1 month') AT TIME ZONE 'UTC' FROM sagdb.person_month),
                '-infinity');

-- Add to sagdb.person_month what was logged in [since, until), or one import's part of it. Returns whether any was new.
CREATE FUNCTION sagdb.note_people(since timestamptz, until timestamptz, of_import integer DEFAULT NULL) RETURNS boolean
LANGUAGE plpgsql SET work_mem = '64MB' SET enable_seqscan = on SET timezone = 'UTC' AS $$
BEGIN
    INSERT INTO sagdb.person_month AS known
    SELECT month, min(first_at), max(last_at), bucket, array_agg(DISTINCT code)
    FROM (SELECT date_trunc('month', logged_at) AS month, CASE GROUPING(actor) WHEN 0 THEN 'actor' ELSE 'subject' END AS party,
                 coalesce(actor, subject) AS key, min(at) AS first_at, max(at) AS last_at
          FROM sagdb.access
          WHERE since < until AND logged_at >= since AND logged_at < until AND (of_import IS NULL OR import_id = of_import)
          GROUP BY 1, GROUPING SETS (actor, subject)) person, sagdb.person_code(party, key)
    GROUP BY month, bucket
    ON CONFLICT (bucket, month) DO UPDATE
    SET first_at = least(known.first_at, excluded.first_at), last_at = greatest(known.last_at, excluded.last_at),
        codes = ARRAY(SELECT DISTINCT unnest(known.codes || excluded.codes))
    WHERE excluded.first_at < known.first_at OR excluded.last_at > known.last_at OR NOT known.codes @> excluded.codes;
    RETURN FOUND;
END $$;

-- The months in which each of these people may have an access, with a span that holds those accesses' times.
CREATE FUNCTION sagdb.months_of(party text, keys text[])
RETURNS TABLE (key text, month timestamptz, first_at timestamptz, last_at timestamptz) LANGUAGE sql STABLE AS $$
    SELECT key, m.month, m.first_at, m.last_at FROM unnest(keys) key, sagdb.person_code(party, key) c, LATERAL (
        SELECT month, first_at, last_at FROM sagdb.person_month WHERE bucket = c.bucket AND c.code = ANY (codes) OFFSET 0) m
$$;

-- The name of the partition that a moment's month has to itself, if it has one.
CREATE FUNCTION sagdb.partition_for(moment timestamptz) RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    partition text := 'access_' || to_char(moment AT TIME ZONE 'UTC', 'YYYY_MM');
BEGIN
    RETURN CASE WHEN moment >= '0001-01-01Z' AND pg_partition_root(to_regclass('sagdb.' || partition)) IS NOT NULL THEN partition END;
END $$;

-- The indexes by person that the log has. Each is named for the moment before which it holds its partition's rows.
CREATE VIEW sagdb.person_index AS
SELECT part[1] AS partition, part[2] AS party, to_date(part[3], 'YYYY_MM')::timestamp AT TIME ZONE 'UTC' AS until,
       c.relname AS name, i.indisvalid AS valid
FROM pg_inherits p JOIN pg_index i ON i.indrelid = p.inhrelid JOIN pg_class c ON c.oid = i.indexrelid,
     regexp_match(c.relname::text COLLATE "default", '^(access_.+)_(actor|subject)_before_([0-9]{4}_[0-9]{2})$') part
WHERE p.inhparent = 'sagdb.access'::regclass AND part IS NOT NULL;

-- Drop an index that is invalid, that a newer one covers, or that the host pays for because the clock was set back.
-- Returns whether it did.
CREATE FUNCTION sagdb.drop_person_index() RETURNS boolean LANGUAGE plpgsql SET lock_timeout = '2s' AS $$
DECLARE
    spare record;
BEGIN
    SELECT * INTO spare FROM (
        SELECT *, max(until) FILTER (WHERE valid) OVER (PARTITION BY partition, party) AS newest FROM sagdb.person_index) i
    WHERE NOT valid OR until < newest OR until > sagdb.now() ORDER BY until DESC LIMIT 1;
    IF NOT FOUND THEN
        RETURN false;
    END IF;
    -- As in sagdb.empty_person_log.
    EXECUTE format('LOCK sagdb.%I IN SHARE UPDATE EXCLUSIVE MODE', spare.partition);
    SET LOCAL lock_timeout = '50ms';
    EXECUTE format('DROP INDEX sagdb.%I', spare.name);
    RETURN true;
EXCEPTION WHEN lock_not_available THEN
    RETURN false;
END $$;

-- The first month that has accesses in [since, until).
CREATE FUNCTION sagdb.first_month(since timestamptz, until timestamptz) RETURNS timestamptz LANGUAGE plpgsql
SET timezone = 'UTC' AS $$
DECLARE
    month timestamptz;
BEGIN
    FOR month IN
        SELECT date_trunc('month', min(logged_at)) FROM sagdb.access_default
        WHERE logged_at >= since AND logged_at < until AND isfinite(logged_at)
        UNION ALL
        SELECT to_timestamp(substring(inhrelid::regclass::text FROM '_([0-9]{4}_[0-9]{2})$'), 'YYYY_MM') FROM pg_inherits
        WHERE inhparent = 'sagdb.access'::regclass ORDER BY 1
    LOOP
        CONTINUE WHEN (month >= since AND month < until) IS NOT TRUE;
        IF EXISTS (SELECT FROM sagdb.access WHERE logged_at >= month AND logged_at < month + interval '1 month') THEN
            RETURN month;
        END IF;
    END LOOP;
    RETURN NULL;
END $$;

-- Take one step towards indexing the months before `ended`, oldest first: drop an index, build one, or note the people of
-- a month that has both. Returns whether it took one. A build keeps out those who write to that partition, but no reader.
CREATE FUNCTION sagdb.index_months(ended timestamptz) RETURNS boolean LANGUAGE plpgsql
SET timezone = 'UTC' SET datestyle = 'ISO' SET lock_timeout = '2s' AS $$
DECLARE
    next_month timestamptz;
    pruned sagdb.pruning;
    missing record;
BEGIN
    IF sagdb.drop_person_index() THEN
        RETURN true;
    END IF;
    -- Forget the people of a month that was pruned.
    FOR pruned IN SELECT * FROM sagdb.pruning WHERE starts_at IN (SELECT month FROM sagdb.person_month) LOOP
        DELETE FROM sagdb.person_month WHERE month = pruned.starts_at
          AND NOT EXISTS (SELECT FROM sagdb.access WHERE logged_at >= pruned.starts_at AND logged_at < pruned.ends_at);
    END LOOP;

    next_month := sagdb.first_month(sagdb.indexed_until(), ended);
    SELECT partition, party, CASE partition WHEN 'access_default' THEN ended ELSE month + interval '1 month' END AS until
    INTO missing
    FROM (SELECT month FROM sagdb.person_month UNION SELECT next_month) wanted,
         coalesce(sagdb.partition_for(month), 'access_default') partition, unnest('{actor, subject}'::text[]) party
    WHERE month < ended AND NOT EXISTS (
        SELECT FROM (SELECT * FROM sagdb.person_index OFFSET 0) i
        WHERE (i.partition, i.party) = (partition.partition, party.party) AND i.until > wanted.month)
    ORDER BY month DESC, party LIMIT 1;
    IF NOT FOUND THEN
        RETURN next_month IS NOT NULL AND sagdb.note_people(sagdb.indexed_until(), next_month + interval '1 month');
    END IF;
    -- The default partition has to wait while the host writes to it, or is about to.
    IF missing.partition = 'access_default'
        AND (sagdb.partition_for(sagdb.now()) IS NULL OR sagdb.partition_for(sagdb.now() + interval '1 day') IS NULL)
    THEN
        RETURN false;
    END IF;
    -- By hash, because a watched key may be longer than an index can hold.
    EXECUTE format('CREATE INDEX %I ON sagdb.%I (hashtextextended(%I, 0), at) WITH (fillfactor = 100) %s',
                   concat_ws('_', missing.partition, missing.party, 'before', to_char(missing.until, 'YYYY_MM')),
                   missing.partition, missing.party,
                   CASE missing.partition WHEN 'access_default' THEN format('WHERE logged_at < %L', missing.until) END);
    RETURN true;
EXCEPTION WHEN lock_not_available THEN
    RETURN false;
END $$;
