CREATE OR REPLACE FUNCTION sagdb.watch_bb394fe1d318()
 RETURNS trigger
 LANGUAGE plpgsql
 SECURITY DEFINER
 SET search_path TO 'pg_catalog', 'public', 'pg_temp'
 SET "TimeZone" TO 'UTC'
 SET row_security TO 'on'
 SET jit TO 'off'
 SET work_mem TO '64MB'
 SET "DateStyle" TO 'ISO, MDY'
AS $function$#variable_conflict use_column
DECLARE
    _moment timestamptz := sagdb.stamp();
    _event text := lower(TG_OP);
    _accesses sagdb.attempt[];
    _unfound json[];
    _set text;
    _found sagdb.flagged[];
    _queued bigint;
    _item record;
    _only text := '';
    _unseen text;
    _all_seen boolean;
BEGIN
    IF current_setting('sagdb.moving', true) = 'on' THEN
        IF sagdb.is_moved_unseen(TG_RELID) THEN
            RETURN NULL;
        END IF;
    END IF;
    IF pg_partition_root(TG_RELID) IS NULL THEN
        RETURN NULL;
    ELSIF current_setting('sagdb.by_row', true) <> '' THEN
BEGIN
    _set := set_config('transaction_read_only', 'on', true);
        _unseen := sagdb.unseen_by_row(TG_RELID, 'sagdb_watch_1fb7041b77be_insert');
        IF _unseen IS NOT NULL THEN
            EXECUTE 'SELECT NOT bool_or(' || _unseen || ') FROM sagdb_rows' INTO _all_seen;
            _only := 'WITH sagdb_rows AS (SELECT * FROM sagdb_rows WHERE ' || _unseen || ') ';
        END IF;

    RAISE SQLSTATE 'SG001';
EXCEPTION
    WHEN SQLSTATE 'SG001' THEN
        NULL;
    WHEN lock_not_available OR deadlock_detected THEN
        _set := sagdb.give_up();
        NULL;
    WHEN OTHERS OR assert_failure THEN
        NULL;
END;
        IF _all_seen THEN
            RETURN NULL;
        END IF;
    END IF;
    IF NOT sagdb.gave_up() THEN
BEGIN
    _set := set_config('transaction_read_only', 'on', true);
    _set := set_config('lock_timeout', '250ms', true);
        IF _only <> '' THEN
    EXECUTE _only || 'SELECT q.* FROM (SELECT $1 AS _moment, $2 AS _event) sagdb_given, LATERAL (WITH sagdb_read AS MATERIALIZED (SELECT "staff_id"::text AS actor, nullif(ARRAY[(
(select v.patient_id from visit v where v.visit_id = ward_note.visit_id)
)::text], ''{NULL}'') AS subjects, NULL::timestamptz AS at, NULL::text AS action, NULL::jsonb AS context, jsonb_build_object(''visit_id'', left("visit_id"::text, 200)) AS keyed_by, coalesce("ward_note".*) AS whole FROM sagdb_rows AS "ward_note" OFFSET 0)
SELECT ARRAY(SELECT ROW(actor::text, subject::text, at, action, ''watch'',
                 context)::sagdb.attempt
      FROM (SELECT coalesce(sagdb.as_integer((item.actor::text COLLATE "default"))::text, (item.actor::text COLLATE "default")) AS actor, sagdb.as_integer((item.actor::text COLLATE "default")) AS _actor, coalesce(sagdb.as_integer((each_one.subject::text COLLATE "default"))::text, (each_one.subject::text COLLATE "default")) AS subject, sagdb.as_integer((each_one.subject::text COLLATE "default")) AS _subject, CASE WHEN item.at BETWEEN ''0002-01-01'' AND ''9999-01-01'' THEN item.at ELSE _moment END AS at, coalesce(item.action, _event) AS action, ''watch''::text AS source, CASE WHEN (item.actor IS NULL OR item.subjects IS NULL) AND item.keyed_by IS NOT NULL
                THEN sagdb.as_object(''context'', item.context) || jsonb_build_object(''unresolved'', item.keyed_by)
                ELSE item.context END AS context, NULL::timestamptz AS _logged_at FROM (SELECT * FROM sagdb_read WHERE NOT (subjects IS NULL)) item, unnest(coalesce(item.subjects, ''{NULL}'')) AS each_one (subject)) access), ARRAY(SELECT to_json(whole) FROM sagdb_read WHERE subjects IS NULL)) q'
    INTO _accesses, _unfound USING _moment, _event;
ELSE
    WITH sagdb_read AS MATERIALIZED (SELECT "staff_id"::text AS actor, nullif(ARRAY[(
(select v.patient_id from visit v where v.visit_id = ward_note.visit_id)
)::text], '{NULL}') AS subjects, NULL::timestamptz AS at, NULL::text AS action, NULL::jsonb AS context, jsonb_build_object('visit_id', left("visit_id"::text, 200)) AS keyed_by, coalesce("ward_note".*) AS whole FROM sagdb_rows AS "ward_note" OFFSET 0)
SELECT ARRAY(SELECT ROW(actor::text, subject::text, at, action, 'watch',
                 context)::sagdb.attempt
      FROM (SELECT coalesce(sagdb.as_integer((item.actor::text COLLATE "default"))::text, (item.actor::text COLLATE "default")) AS actor, sagdb.as_integer((item.actor::text COLLATE "default")) AS _actor, coalesce(sagdb.as_integer((each_one.subject::text COLLATE "default"))::text, (each_one.subject::text COLLATE "default")) AS subject, sagdb.as_integer((each_one.subject::text COLLATE "default")) AS _subject, CASE WHEN item.at BETWEEN '0002-01-01' AND '9999-01-01' THEN item.at ELSE _moment END AS at, coalesce(item.action, _event) AS action, 'watch'::text AS source, CASE WHEN (item.actor IS NULL OR item.subjects IS NULL) AND item.keyed_by IS NOT NULL
                THEN sagdb.as_object('context', item.context) || jsonb_build_object('unresolved', item.keyed_by)
                ELSE item.context END AS context, NULL::timestamptz AS _logged_at FROM (SELECT * FROM sagdb_read WHERE NOT (subjects IS NULL)) item, unnest(coalesce(item.subjects, '{NULL}')) AS each_one (subject)) access), ARRAY(SELECT to_json(whole) FROM sagdb_read WHERE subjects IS NULL) INTO _accesses, _unfound;
END IF;


    RAISE SQLSTATE 'SG001';
EXCEPTION
    WHEN SQLSTATE 'SG001' THEN
        NULL;
    WHEN lock_not_available OR deadlock_detected THEN
        _set := sagdb.give_up();
        NULL;
    WHEN OTHERS OR assert_failure THEN
        NULL;
END;
    END IF;
    -- A row whose key a look-up does not find is kept, since the other table may yet get its row.
    IF cardinality(_unfound) > 0 THEN
        PERFORM sagdb.capture_row(
    'public.ward_note 1', 'public.ward_note',
    coalesce(sagdb.relation('public.ward_note'), pg_partition_root(TG_RELID), TG_RELID),
    '{staff_id,NULL,NULL,NULL}'::text[], '{2,NULL,NULL,NULL}'::int2[]::integer[], item, _event, _moment, number,
    true)
 FROM unnest(_unfound) WITH ORDINALITY kept (item, number);
    END IF;
    IF _accesses IS NULL THEN
        FOR _item IN EXECUTE _only || 'SELECT to_json(sagdb_rows.*) AS whole, row_number() OVER () AS place FROM sagdb_rows' LOOP
            PERFORM sagdb.capture_row(
    'public.ward_note 1', 'public.ward_note',
    coalesce(sagdb.relation('public.ward_note'), pg_partition_root(TG_RELID), TG_RELID),
    '{staff_id,NULL,NULL,NULL}'::text[], '{2,NULL,NULL,NULL}'::int2[]::integer[], _item.whole, _event, _moment, _item.place,
    true)
;
        END LOOP;
    ELSIF cardinality(_accesses) > 0 THEN
        INSERT INTO sagdb.deferred (logged_at, waiting, origin, attempts)
        VALUES (_moment, cardinality(_accesses), 'public.ward_note', _accesses);
    END IF;
    RETURN NULL;
END$function$
;
