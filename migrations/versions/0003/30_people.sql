CREATE OR REPLACE FUNCTION sagdb.outcome_of_access(moment timestamptz, by_writer xid8, who text, whom text) RETURNS text
LANGUAGE plpgsql STABLE SET enable_sort = on AS $$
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

CREATE OR REPLACE FUNCTION sagdb.accesses_near(
    party text, keys text[], since timestamptz, until timestamptz, wanted bigint, newest_first boolean, others text[], sorting text)
RETURNS SETOF sagdb.person_log LANGUAGE plpgsql STABLE AS $$
DECLARE
    other_party text := CASE party WHEN 'actor' THEN 'subject' ELSE 'actor' END;
    columns text := 'logged_at, writer, at, import_id, context IS NOT NULL, actor, subject, action, source, origin, access_id';
    asked text := 'at >= $2 AND at < $3' || CASE WHEN others IS NULL THEN '' ELSE format(' AND %I = ANY ($5)', other_party) END;
    state record;
    waiting record;
    -- The condition for a row of the copy or the log that is asked for, and still stands.
    counts text;
    shared_months timestamptz[];
    part record;
    one sagdb.person_log;
    times timestamptz[];
BEGIN
    SELECT sagdb.indexed_until(), (SELECT m.copied_until FROM sagdb.person_log_mark m),
           ARRAY(SELECT r.import_id FROM sagdb.retraction r) AS retracted,
           EXISTS (SELECT FROM sagdb.superseded) AS superseded, EXISTS (SELECT FROM sagdb.deferred) AS deferred INTO state;
    SELECT array_agg(i.import_id) AS ids, min(least(i.first_at, i.logged_at)) AS first_at,
           max(least(i.last_at, i.logged_at)) AS last_at INTO waiting
    FROM sagdb.import i WHERE NOT i.live AND i.import_id NOT IN (TABLE sagdb.person_log_import) AND i.import_id <> ALL (state.retracted);
    counts := concat_ws(' AND ', asked, 'coalesce(import_id, 0) <> ALL ($8)',
        CASE WHEN state.superseded THEN '(SELECT true FROM sagdb.superseded s WHERE s.access_id = a.access_id) IS NULL' END,
        CASE WHEN state.retracted <> '{}' THEN $sql$(source <> 'import' OR import_id IS NOT NULL
            OR (logged_at, writer, origin) NOT IN (SELECT logged_at, writer, origin FROM sagdb.import_retracted))$sql$ END);

    FOR one IN EXECUTE format(concat_ws(' UNION ALL ',
        'SELECT copied.* FROM unnest($1) sought (key), LATERAL (
             SELECT * FROM sagdb.person_log a WHERE hashtextextended(%1$I, 0) = hashtextextended(sought.key, 0)
               AND %1$I = sought.key AND logged_at >= $6 AND logged_at < $7 AND %4$s ORDER BY %5$s LIMIT $4) copied',
        'SELECT %2$s FROM sagdb.access a WHERE logged_at >= $7 AND %1$I = ANY ($1) AND %4$s',
        CASE WHEN waiting.ids IS NOT NULL THEN
            'SELECT %2$s FROM sagdb.access WHERE import_id = ANY ($9) AND logged_at BETWEEN $10 AND $11 AND %1$I = ANY ($1) AND %3$s' END,
        CASE WHEN state.deferred THEN
            'SELECT %2$s FROM (SELECT *, NULL::integer AS import_id, NULL::bigint AS access_id FROM sagdb.deferred_access) d
             WHERE %1$I = ANY ($1) AND %3$s' END), party, columns, asked, counts, sorting)
    USING keys, since, until, wanted, others, state.indexed_until, greatest(state.indexed_until, state.copied_until),
          state.retracted || waiting.ids, waiting.ids, waiting.first_at, waiting.last_at
    LOOP
        RETURN NEXT one;
        times := times || one.at;
    END LOOP;
    IF state.indexed_until = '-infinity' THEN
        RETURN;
    ELSIF others IS NOT NULL THEN
        shared_months := ARRAY(SELECT month FROM sagdb.months_of(other_party, others));
    END IF;

    FOR part IN
        SELECT * FROM sagdb.months_of(party, keys) WHERE last_at >= since AND first_at < until
        ORDER BY CASE WHEN newest_first THEN last_at END DESC, first_at
    LOOP
        CONTINUE WHEN part.month <> ALL (shared_months);
        IF cardinality(times) >= wanted THEN
            times := ARRAY(SELECT t FROM unnest(times) t ORDER BY CASE WHEN newest_first THEN t END DESC, t LIMIT wanted);
            EXIT WHEN CASE WHEN newest_first THEN part.last_at < times[wanted] ELSE part.first_at > times[wanted] END;
        END IF;
        -- Naming the partition halves the planning. The lock that was taken on sagdb.access above keeps `prune` from it.
        FOR one IN EXECUTE format(
            'SELECT %2$s FROM sagdb.%3$s hashtextextended(%1$I, 0) = hashtextextended($1, 0) AND %1$I = $1 AND %4$s ORDER BY %5$s LIMIT $4',
            party, columns, coalesce(sagdb.partition_for(part.month) || ' a WHERE', 'access a WHERE logged_at BETWEEN $6 AND $7 AND'),
            counts, sorting)
        USING part.key, since, until, wanted, others, part.month,
              (part.month AT TIME ZONE 'UTC' + interval '1 month -1 microsecond') AT TIME ZONE 'UTC', state.retracted || waiting.ids
        LOOP
            RETURN NEXT one;
            times := times || one.at;
        END LOOP;
    END LOOP;
END $$;

CREATE OR REPLACE FUNCTION sagdb.accesses_of(
    party text, keys text[], since timestamptz DEFAULT '-infinity', until timestamptz DEFAULT 'infinity',
    most bigint DEFAULT NULL, skip bigint DEFAULT 0, newest_first boolean DEFAULT false, others text[] DEFAULT NULL)
RETURNS TABLE (at timestamptz, actor text, subject text, action text, source text, origin text, outcome text,
               logged_at timestamptz, has_context boolean)
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off
SET max_parallel_workers_per_gather = 0 SET enable_sort = off AS $$
DECLARE
    sorting text := replace('at ?, actor ?, subject ?, writer ?, access_id ?', '?', CASE WHEN newest_first THEN 'DESC' ELSE '' END);
BEGIN
    IF party NOT IN ('actor', 'subject') THEN
        RAISE EXCEPTION 'a party is actor or subject' USING ERRCODE = 'invalid_parameter_value';
    END IF;
    RETURN QUERY EXECUTE format($query$
        SELECT at, actor, subject, action, source, origin,
               CASE WHEN source = 'gate' THEN sagdb.outcome_of_access(logged_at, writer, actor, subject) ELSE 'allow' END,
               logged_at, has_context
        FROM (SELECT * FROM sagdb.accesses_near($1, $2, $3, $4, $5 + $6, $7, $8, $9) ORDER BY %1$s LIMIT $5 OFFSET $6) page
        ORDER BY %1$s $query$, sorting)
    USING party, keys, since, until, most, skip, newest_first, others, sorting;
END $$;
