-- public.note USING (ctid = '(4294967295,0)' AND tableoid NOT IN (SELECT ftrelid FROM pg_foreign_table) OR clock_timestamp() < (SELECT clock_timestamp() + interval '1 millisecond') AND sagdb.protect_6feb1e5a92d5(NULL, "visit_id") OR sagdb.protect_6feb1e5a92d5((SELECT sagdb.permitted(NULL::text[])), "visit_id"))
CREATE OR REPLACE FUNCTION sagdb.protect_6feb1e5a92d5_as_owner(text[], integer)
 RETURNS boolean
 LANGUAGE plpgsql
 STABLE SECURITY DEFINER COST 1000
 SET search_path TO 'pg_catalog', 'public', 'pg_temp'
 SET "TimeZone" TO 'UTC'
 SET row_security TO 'on'
 SET "DateStyle" TO 'ISO, MDY'
AS $function$#variable_conflict use_column
DECLARE
    _subjects text[];
BEGIN
    _subjects := ARRAY(
        SELECT coalesce(sagdb.as_integer(each_one.subject)::text, each_one.subject)
        FROM (SELECT nullif(ARRAY[(
(select v.patient_id from visit v where v.visit_id = note.visit_id)
)::text], '{NULL}') AS subjects
              FROM (SELECT $2 AS "visit_id") AS "note") item,
             unnest(item.subjects) each_one (subject));
    IF _subjects = '{}' OR NOT _subjects <@ $1 THEN
        RETURN false;
    END IF;
    IF NOT EXISTS (SELECT FROM unnest(_subjects) each_one (subject) WHERE NOT sagdb.holds_permit(each_one.subject)) THEN
        RETURN true;
    END IF;
    RETURN $1 IS NOT NULL AND _subjects <@ sagdb.permitted_texts();
EXCEPTION
    WHEN lock_not_available OR deadlock_detected OR serialization_failure THEN
        RAISE;
    WHEN OTHERS OR assert_failure THEN
        -- Once for each statement, and without the error's text, which could quote the row.
        IF current_setting('sagdb.warned', true) IS DISTINCT FROM statement_timestamp()::text THEN
            PERFORM set_config('sagdb.warned', statement_timestamp()::text, true);
            RAISE WARNING 'sagdb hides rows of % for which its subject cannot be found (SQLSTATE %); run `sagdb doctor`',
                'public.note', SQLSTATE;
        END IF;
        RETURN false;
END$function$
;
CREATE OR REPLACE FUNCTION sagdb.protect_6feb1e5a92d5(text[], integer)
 RETURNS boolean
 LANGUAGE plpgsql
 STABLE COST 1000
AS $function$BEGIN
    IF $1 IS NOT NULL THEN
        RETURN pg_catalog.array_length($1, 1) IS NOT NULL AND sagdb.protect_6feb1e5a92d5_as_owner($1, $2);
    END IF;
    BEGIN
        RETURN sagdb.protect_6feb1e5a92d5_as_owner($1, $2);
    EXCEPTION WHEN insufficient_privilege THEN
        RETURN false;
    END;
END$function$
;
