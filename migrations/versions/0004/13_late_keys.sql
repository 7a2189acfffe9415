CREATE OR REPLACE FUNCTION sagdb.look_up(text, text, text[]) RETURNS jsonb LANGUAGE sql RETURN NULL::jsonb;

CREATE OR REPLACE FUNCTION sagdb.with_keys(accesses sagdb.attempt[], columns jsonb) RETURNS sagdb.attempt[] LANGUAGE plpgsql AS $$
BEGIN
    RETURN ARRAY(
        WITH sought AS (
            SELECT a.ordinality, party, key IS NULL AS by_column, coalesce(key, a.context -> 'unresolved' ->> party) AS given
            FROM unnest(accesses) WITH ORDINALITY a, LATERAL (VALUES ('actor', a.actor), ('subject', a.subject)) p (party, key)
            WHERE key IS NOT NULL OR columns ? party
        ), known AS MATERIALIZED (
            SELECT party, by_column, k.key AS given, k.value AS key
            FROM (SELECT party, by_column, array_agg(DISTINCT given) AS every FROM sought WHERE given IS NOT NULL GROUP BY 1, 2) s,
                 jsonb_each_text(sagdb.look_up(party, CASE WHEN by_column THEN columns ->> party END, every)) k
        ), mended AS (
            SELECT ordinality, jsonb_object_agg(party, key) AS keys, array_agg(party) FILTER (WHERE by_column) AS resolved
            FROM sought JOIN known USING (party, by_column, given) GROUP BY 1)
        SELECT ROW(coalesce(keys ->> 'actor', actor), coalesce(keys ->> 'subject', subject), at, action, source,
                   CASE WHEN resolved IS NULL THEN context
                        WHEN (context -> 'unresolved') - resolved = '{}' THEN nullif(context - 'unresolved', '{}')
                        ELSE jsonb_set(context, '{unresolved}', (context -> 'unresolved') - resolved) END)::sagdb.attempt
        FROM unnest(accesses) WITH ORDINALITY a LEFT JOIN mended USING (ordinality) ORDER BY ordinality);
END $$;

CREATE OR REPLACE FUNCTION sagdb.likeness(a sagdb.attempt) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN jsonb_build_array(a.actor, a.at, a.action, a.context, CASE WHEN sagdb.merges() THEN (
        SELECT min(member) FROM unnest(sagdb.with_merged(ARRAY[a.subject])) member) ELSE a.subject END);
END $$;

CREATE OR REPLACE FUNCTION sagdb.tie_unscreened(batch sagdb.import, columns jsonb) RETURNS void LANGUAGE plpgsql
SET plan_cache_mode = force_custom_plan SET enable_nestloop = off AS $$
BEGIN
    WITH waiting AS MATERIALIZED (
        SELECT unscreened_id, (access).at, same, row_number() OVER (PARTITION BY same) AS number
        FROM sagdb.unscreened, sagdb.likeness(access) same
        WHERE logged_at = batch.logged_at AND (access).source = 'import' AND import_id IS NULL
    ), stored AS (
        SELECT access_id, one, same, row_number() OVER (PARTITION BY same) AS number
        FROM (SELECT access_id, ROW(actor, subject, at, action, source, context)::sagdb.attempt AS one
              FROM sagdb.whole_rows_of(batch) WHERE at IN (SELECT at FROM waiting) OFFSET 0) a, sagdb.likeness(one) same)
    UPDATE sagdb.unscreened u
    SET import_id = batch.import_id, looked_up_in = columns, origin = batch.origin, access = one, logged = ARRAY[one],
        logged_ids = ARRAY[access_id]
    FROM waiting w JOIN stored USING (same, number) WHERE u.unscreened_id = w.unscreened_id;
END $$;

CREATE OR REPLACE FUNCTION sagdb.supersede(earlier bigint, access sagdb.attempt, origin text, moment timestamptz) RETURNS bigint
LANGUAGE sql AS $$
    WITH marked AS (
        INSERT INTO sagdb.superseded (access_id, logged_at, by_access_id) VALUES (earlier, moment, nextval('sagdb.access_id'))
        ON CONFLICT DO NOTHING RETURNING by_access_id)
    INSERT INTO sagdb.access (access_id, logged_at, actor, subject, at, action, source, context, origin)
    SELECT by_access_id, moment, (access).*, origin FROM marked RETURNING access_id
$$;

CREATE OR REPLACE FUNCTION sagdb.log_with_keys(earlier bigint, keyed sagdb.attempt, origin text, columns jsonb) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    kept sagdb.unscreened;
BEGIN
    UPDATE sagdb.unscreened SET access = keyed, looked_up_in = columns || coalesce(looked_up_in, '{}')
    WHERE import_id IS NOT NULL AND logged_ids[1] = earlier RETURNING * INTO kept;
    IF FOUND THEN
        PERFORM sagdb.screen_again(kept);
    ELSE
        PERFORM sagdb.supersede(earlier, keyed, origin, sagdb.stamp());
    END IF;
END $$;

CREATE OR REPLACE FUNCTION sagdb.later_rows_of(batch sagdb.import) RETURNS SETOF sagdb.access LANGUAGE plpgsql STABLE
SET plan_cache_mode = force_custom_plan AS $$
DECLARE
    ids bigint[] := ARRAY(
        WITH RECURSIVE later (access_id) AS (
            SELECT s.by_access_id FROM sagdb.superseded s JOIN sagdb.whole_rows_of(batch) a USING (access_id)
            UNION SELECT s.by_access_id FROM sagdb.superseded s JOIN later USING (access_id))
        TABLE later);
BEGIN
    RETURN QUERY SELECT * FROM sagdb.access WHERE ids <> '{}' AND logged_at >= batch.logged_at AND access_id = ANY (ids);
END $$;

CREATE OR REPLACE FUNCTION sagdb.find_late_keys(since timestamptz) RETURNS void LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    due record;
BEGIN
    FOR due IN
        SELECT looked_up_in, array_agg(unscreened_id) AS ids, array_agg(access) AS accesses FROM (
            SELECT * FROM sagdb.unscreened
            WHERE (since IS NULL OR tried_at < since)
              AND looked_up_in IS NOT NULL AND (looked_up_at >= greatest(tried_at, since)) IS NOT TRUE
            FOR UPDATE SKIP LOCKED) u
        GROUP BY 1
    LOOP
        -- A running import holds this lock. It may have found a value unknown, and must find the stored row the same.
        EXIT WHEN NOT pg_try_advisory_xact_lock('sagdb.import'::regclass::oid::bigint);
        UPDATE sagdb.unscreened
        SET access = ROW(f.actor, f.subject, f.at, f.action, f.source, f.context), looked_up_at = clock_timestamp(),
            retry_at = CASE WHEN ((access).actor, (access).subject) IS DISTINCT FROM (f.actor, f.subject) THEN now() ELSE retry_at END
        FROM unnest(due.ids, sagdb.with_keys(due.accesses, due.looked_up_in)) f (id) WHERE unscreened_id = f.id;
    END LOOP;
END $$;
