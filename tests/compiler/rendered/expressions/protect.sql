-- public.note USING (ctid = '(4294967295,0)' AND tableoid NOT IN (SELECT ftrelid FROM pg_foreign_table) OR (WITH kept AS MATERIALIZED (SELECT coalesce(current_setting('sagdb.actor', true), '') AS "sagdb.actor") SELECT clock_timestamp() < (SELECT clock_timestamp() + interval '1 millisecond') AND sagdb.protect_6feb1e5a92d5(ARRAY["sagdb.actor"], "visit_id") OR sagdb.protect_6feb1e5a92d5((SELECT nullif("sagdb.actor" || sagdb.permitted(NULL::text[], "sagdb.actor"), ARRAY["sagdb.actor"]) FROM kept), "visit_id") FROM kept))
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
IF NOT sagdb.may_catch_errors(own_frames => 3) THEN
_subjects := ARRAY(
    SELECT coalesce(sagdb.as_integer(each_one.subject)::text, each_one.subject)
    FROM (SELECT nullif(ARRAY[(
(select v.patient_id from visit v where v.visit_id = note.visit_id)
)::text], '{NULL}') AS subjects
          FROM (SELECT $2 AS "visit_id") AS "note") item,
         unnest(item.subjects) each_one (subject));
IF _subjects = '{}' OR cardinality($1) > 1 AND NOT _subjects <@ $1 THEN
    RETURN false;
END IF;
IF NOT EXISTS (SELECT FROM unnest(_subjects) each_one (subject) WHERE NOT sagdb.holds_permit(each_one.subject, $1[1])) THEN
    RETURN true;
END IF;
RETURN cardinality($1) > 1 AND _subjects <@ sagdb.permitted_texts($1[1]);
END IF;
BEGIN
_subjects := ARRAY(
    SELECT coalesce(sagdb.as_integer(each_one.subject)::text, each_one.subject)
    FROM (SELECT nullif(ARRAY[(
(select v.patient_id from visit v where v.visit_id = note.visit_id)
)::text], '{NULL}') AS subjects
          FROM (SELECT $2 AS "visit_id") AS "note") item,
         unnest(item.subjects) each_one (subject));
IF _subjects = '{}' OR cardinality($1) > 1 AND NOT _subjects <@ $1 THEN
    RETURN false;
END IF;
IF NOT EXISTS (SELECT FROM unnest(_subjects) each_one (subject) WHERE NOT sagdb.holds_permit(each_one.subject, $1[1])) THEN
    RETURN true;
END IF;
RETURN cardinality($1) > 1 AND _subjects <@ sagdb.permitted_texts($1[1]);
EXCEPTION
    WHEN lock_not_available OR deadlock_detected OR serialization_failure THEN
        RAISE;
    WHEN OTHERS OR assert_failure THEN
        -- Without the error's text, which could quote the row. Once for each statement, where that can be noted.
        IF current_setting('sagdb.warned', true) IS DISTINCT FROM statement_timestamp()::text THEN
            IF NOT sagdb.may_be_parallel() THEN
                PERFORM set_config('sagdb.warned', statement_timestamp()::text, true);
            END IF;
            RAISE WARNING 'sagdb hides rows of % for which its subject cannot be found (SQLSTATE %); run `sagdb doctor`',
                'public.note', SQLSTATE;
        END IF;
        RETURN false;
END;
END$function$
;
CREATE OR REPLACE FUNCTION sagdb.protect_6feb1e5a92d5(text[], integer)
 RETURNS boolean
 LANGUAGE plpgsql
 STABLE COST 1000
AS $function$BEGIN
    IF $1 IS NULL OR NOT pg_catalog.has_schema_privilege('sagdb', 'USAGE') THEN
        RETURN false;
    ELSIF NOT pg_catalog.has_function_privilege('sagdb.permitted_texts()'::pg_catalog.regprocedure, 'EXECUTE') THEN
        RETURN false;
    END IF;
    RETURN sagdb.protect_6feb1e5a92d5_as_owner($1, $2);
END$function$
;
