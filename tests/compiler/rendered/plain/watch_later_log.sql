CREATE OR REPLACE FUNCTION sagdb.watch_85a466ad12e7()
 RETURNS trigger
 LANGUAGE plpgsql
 SECURITY DEFINER
 SET search_path TO 'pg_catalog', 'public', 'pg_temp'
 SET "TimeZone" TO 'UTC'
 SET row_security TO 'on'
AS $function$#variable_conflict use_column
DECLARE
    _moment timestamptz := sagdb.stamp();
    _event text := lower(TG_OP);
    _accesses sagdb.attempt[];
    _set text;
    _found sagdb.flagged[];
    _queued bigint;
    _item record;
BEGIN
    IF current_setting('sagdb.moving', true) = 'on' THEN
        IF sagdb.is_moved_unseen(TG_RELID) THEN
            RETURN NULL;
        END IF;
    END IF;

    BEGIN
SELECT ARRAY(SELECT ROW(actor::text, subject::text, at, action, 'watch',
                 context)::sagdb.attempt
      FROM (SELECT ("staff_id"::text COLLATE "default") AS actor, "staff_id" AS _actor, ("patient_id"::text COLLATE "default") AS subject, "patient_id" AS _subject, _moment AS at, _event AS action, 'watch'::text AS source, NULL::jsonb AS context, NULL::timestamptz AS _logged_at FROM sagdb_rows AS "later_log") access) INTO _accesses;
    EXCEPTION WHEN OTHERS OR assert_failure THEN
        NULL;
    END;
    IF _accesses IS NULL THEN
        FOR _item IN EXECUTE 'SELECT to_json(sagdb_rows.*) AS whole, row_number() OVER () AS place FROM sagdb_rows' LOOP
            PERFORM sagdb.capture_row(
    NULL, 'public.later_log',
    coalesce(sagdb.relation('public.later_log'), pg_partition_root(TG_RELID), TG_RELID),
    '{staff_id,patient_id,NULL,NULL}'::text[], '{1,2,NULL,NULL}'::int2[]::integer[], _item.whole, _event, _moment, _item.place,
    true)
;
        END LOOP;
    ELSIF cardinality(_accesses) > 0 THEN
        INSERT INTO sagdb.deferred (logged_at, waiting, origin, attempts)
        VALUES (_moment, cardinality(_accesses), 'public.later_log', _accesses);
    END IF;
    RETURN NULL;
END$function$
;
