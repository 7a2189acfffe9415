CREATE OR REPLACE FUNCTION sagdb.watch_695a0f776ced()
 RETURNS trigger
 LANGUAGE plpgsql
 SECURITY DEFINER
 SET search_path TO 'pg_catalog', 'public', 'pg_temp'
 SET "TimeZone" TO 'UTC'
 SET row_security TO 'on'
 SET jit TO 'off'
 SET work_mem TO '64MB'
AS $function$#variable_conflict use_column
DECLARE
    _moment timestamptz := sagdb.stamp();
    _event text := lower(TG_OP);
    _accesses sagdb.attempt[];
    _set text;
    _row record;
BEGIN
    IF current_setting('sagdb.moving', true) = 'on' THEN
        IF sagdb.is_moved_unseen(TG_RELID) THEN
            RETURN NULL;
        END IF;
    END IF;
    -- Tell the statement triggers above this partition that its rows have been seen.
    _set := coalesce(current_setting('sagdb.by_row', true), '');
    IF strpos(_set || ' ', ' ' || TG_RELID || ' ') = 0 THEN
        _set := set_config('sagdb.by_row', _set || ' ' || TG_RELID, true);
    END IF;
    IF TG_OP = 'DELETE' THEN
        _row := OLD;
    ELSE
        _row := NEW;
    END IF;

    BEGIN
SELECT ARRAY(SELECT ROW("staff_id"::text, "patient_id"::text, _moment, _event, 'watch',
                 NULL::jsonb)::sagdb.attempt
      FROM (SELECT (_row).*) AS "ward_log") INTO _accesses;
    EXCEPTION WHEN OTHERS OR assert_failure THEN
        NULL;
    END;
    IF _accesses IS NULL THEN
        PERFORM sagdb.capture_row(
    NULL, 'public.ward_log',
    coalesce(sagdb.relation('public.ward_log'), pg_partition_root(TG_RELID), TG_RELID),
    '{staff_id,patient_id,NULL,NULL}'::text[], '{1,2,NULL,NULL}'::int2[]::integer[], to_json(_row), _event, _moment, 1,
    false)
;
    ELSE
        PERFORM sagdb.capture(_accesses, 'public.ward_log', _moment);
    END IF;
    RETURN NULL;
END$function$
;
