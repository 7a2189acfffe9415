CREATE OR REPLACE FUNCTION sagdb.screen(sagdb.attempt)
 RETURNS sagdb.screening
 LANGUAGE plpgsql
 SET search_path TO 'pg_catalog', 'public', 'pg_temp'
 SET "TimeZone" TO 'UTC'
 SET row_security TO 'on'
 SET lock_timeout TO '250ms'
 SET plan_cache_mode TO 'force_generic_plan'
AS $function$#variable_conflict use_column
DECLARE
    _hit sagdb.screening;
    _set text;
    _same text[];
BEGIN
    IF current_setting('sagdb.gave_up', true) <> '' THEN
        IF sagdb.gave_up() THEN
            _hit := ROW(coalesce(sagdb.as_integer(($1).actor)::text, ($1).actor), coalesce(sagdb.as_integer(($1).subject)::text, ($1).subject), '{}', 'table locked', '{}', NULL, NULL);

            RETURN _hit;
        END IF;
    END IF;

    -- The usual case, in one statement. A plain cast is cheaper than a safe one, and its error is caught. So is
    -- the error for no row or, unless several are expected, for a second one.
BEGIN
    _set := set_config('transaction_read_only', 'on', true);
        _same := sagdb.same_subjects(($1).subject);
        SELECT min(access.actor), min(access.subject), array_remove(ARRAY[
            CASE WHEN bool_or(
sagdb.same_name(actor.last_name, subject.last_name)
) THEN 'name'::text END,
            CASE WHEN bool_or(
subject.vip
) THEN 'vip'::text END
        ], NULL) INTO STRICT _hit
        FROM "public"."staff" actor, "public"."patient" subject,
     LATERAL (SELECT (actor."staff_id"::text COLLATE "default") AS actor,
                     _same[1] AS subject,
                     ($1).at, ($1).action, ($1).source, ($1).context) access
WHERE actor."staff_id" = ($1).actor::bigint
  AND subject."patient_id" = ANY (ARRAY(SELECT sagdb.as_integer(member) FROM unnest(_same) member))

HAVING count(*) > 0;
        IF _hit.rules <> '{}' THEN
            IF EXISTS (SELECT FROM "public"."staff" actor, "public"."patient" subject,
     LATERAL (SELECT (actor."staff_id"::text COLLATE "default") AS actor,
                     _same[1] AS subject,
                     ($1).at, ($1).action, ($1).source, ($1).context) access
WHERE actor."staff_id" = sagdb.as_integer(_hit.actor)
  AND subject."patient_id" = ANY (ARRAY(SELECT sagdb.as_integer(member) FROM unnest(_same) member))

 AND (
actor.staff_id = 10
)) THEN
                _hit.rules := '{}';
            END IF;
            IF _hit.rules <> '{}' AND cardinality(_same) > 1 THEN
    _hit.subject := sagdb.filed_under(_hit.actor, _same);
END IF;

            _hit.type := CASE
    WHEN _hit.rules @> '{vip}'::text[] AND _hit.rules <@ '{vip}'::text[]
        THEN 'vip'
    WHEN _hit.rules @> '{name}'::text[] AND _hit.rules <@ '{name}'::text[]
        THEN 'family'
    WHEN _hit.rules @> '{vip}'::text[] THEN 'vip'
    WHEN _hit.rules @> '{name}'::text[] THEN 'family'
END;
_hit.version := 1;

        END IF;

    RAISE SQLSTATE 'SG001';
EXCEPTION
    WHEN SQLSTATE 'SG001' THEN
        NULL;
    WHEN lock_not_available OR deadlock_detected THEN
        _set := sagdb.give_up();
        _hit := ROW(coalesce(sagdb.as_integer(($1).actor)::text, ($1).actor), coalesce(sagdb.as_integer(($1).subject)::text, ($1).subject), '{}', 'table locked', '{}', NULL, NULL);
RETURN _hit;
    WHEN OTHERS OR assert_failure THEN
        _set := NULL;
END;
    IF _set IS NOT NULL THEN
        RETURN _hit;
    END IF;

    -- Something is amiss. Find out what, a piece at a time, so that the sound rules still alert.
    _hit := ROW(coalesce(sagdb.as_integer(($1).actor)::text, ($1).actor), coalesce(sagdb.as_integer(($1).subject)::text, ($1).subject), '{}', NULL, '{}', NULL, NULL);

BEGIN
    _set := set_config('transaction_read_only', 'on', true);
        -- A `user` role whose actor could not be looked up when it asked.
        IF starts_with(_hit.actor, 'role ') AND ($1).source = 'gate' THEN
            _hit.actor := sagdb.actor_key(sagdb.actor_of_login(substr(_hit.actor, 6)));
        END IF;
        BEGIN
            _same := sagdb.same_subjects(($1).subject);
            _hit.subject := _same[1];
        EXCEPTION
    WHEN lock_not_available OR deadlock_detected THEN
        RAISE;
    WHEN OTHERS OR assert_failure THEN

            _same := ARRAY[_hit.subject];
            _hit.faults := '{subjects.merged_into}';
        END;
        _hit.problem := CASE
            WHEN sagdb.as_integer(_hit.actor) IS NULL THEN 'invalid actor'
            WHEN sagdb.as_integer(_hit.subject) IS NULL THEN 'invalid subject'
            WHEN EXISTS (SELECT FROM "public"."staff" actor, "public"."patient" subject,
     LATERAL (SELECT (actor."staff_id"::text COLLATE "default") AS actor,
                     _same[1] AS subject,
                     ($1).at, ($1).action, ($1).source, ($1).context) access
WHERE actor."staff_id" = sagdb.as_integer(_hit.actor)
  AND subject."patient_id" = ANY (ARRAY(SELECT sagdb.as_integer(member) FROM unnest(_same) member))

) THEN NULL
            WHEN EXISTS (SELECT FROM "public"."staff" actor
                         WHERE actor."staff_id" = sagdb.as_integer(_hit.actor)) THEN 'unknown subject'
            ELSE 'unknown actor' END;
        IF _hit.problem IS NULL THEN
            _hit.problem := CASE WHEN _hit.faults <> '{}' THEN 'rule failed' END;
            BEGIN
                IF (SELECT bool_or((
sagdb.same_name(actor.last_name, subject.last_name)
)) FROM "public"."staff" actor, "public"."patient" subject,
     LATERAL (SELECT (actor."staff_id"::text COLLATE "default") AS actor,
                     _same[1] AS subject,
                     ($1).at, ($1).action, ($1).source, ($1).context) access
WHERE actor."staff_id" = sagdb.as_integer(_hit.actor)
  AND subject."patient_id" = ANY (ARRAY(SELECT sagdb.as_integer(member) FROM unnest(_same) member))

) THEN
                    _hit.rules := _hit.rules || 'name'::text;
                END IF;
            EXCEPTION
    WHEN lock_not_available OR deadlock_detected THEN
        RAISE;
    WHEN OTHERS OR assert_failure THEN

                _hit.problem := 'rule failed';
                _hit.faults := _hit.faults || 'rules.name'::text;
            END;
            BEGIN
                IF (SELECT bool_or((
subject.vip
)) FROM "public"."staff" actor, "public"."patient" subject,
     LATERAL (SELECT (actor."staff_id"::text COLLATE "default") AS actor,
                     _same[1] AS subject,
                     ($1).at, ($1).action, ($1).source, ($1).context) access
WHERE actor."staff_id" = sagdb.as_integer(_hit.actor)
  AND subject."patient_id" = ANY (ARRAY(SELECT sagdb.as_integer(member) FROM unnest(_same) member))

) THEN
                    _hit.rules := _hit.rules || 'vip'::text;
                END IF;
            EXCEPTION
    WHEN lock_not_available OR deadlock_detected THEN
        RAISE;
    WHEN OTHERS OR assert_failure THEN

                _hit.problem := 'rule failed';
                _hit.faults := _hit.faults || 'rules.vip'::text;
            END;
            BEGIN
                IF _hit.rules <> '{}' THEN
                    IF EXISTS (SELECT FROM "public"."staff" actor, "public"."patient" subject,
     LATERAL (SELECT (actor."staff_id"::text COLLATE "default") AS actor,
                     _same[1] AS subject,
                     ($1).at, ($1).action, ($1).source, ($1).context) access
WHERE actor."staff_id" = sagdb.as_integer(_hit.actor)
  AND subject."patient_id" = ANY (ARRAY(SELECT sagdb.as_integer(member) FROM unnest(_same) member))

 AND (
actor.staff_id = 10
)) THEN
                        _hit := ROW(_hit.actor, _hit.subject, '{}', NULL, '{}', NULL, NULL);
                    END IF;
                END IF;
            EXCEPTION
    WHEN lock_not_available OR deadlock_detected THEN
        RAISE;
    WHEN OTHERS OR assert_failure THEN

                _hit.problem := 'rule failed';
                _hit.faults := _hit.faults || 'exemptions.carer'::text;
            END;
            IF _hit.rules <> '{}' AND cardinality(_same) > 1 THEN
    _hit.subject := sagdb.filed_under(_hit.actor, _same);
END IF;

        END IF;

    RAISE SQLSTATE 'SG001';
EXCEPTION
    WHEN SQLSTATE 'SG001' THEN
        NULL;
    WHEN lock_not_available OR deadlock_detected THEN
        _set := sagdb.give_up();
        _hit := ROW(coalesce(sagdb.as_integer(($1).actor)::text, ($1).actor), coalesce(sagdb.as_integer(($1).subject)::text, ($1).subject), '{}', 'table locked', '{}', NULL, NULL);

    WHEN OTHERS OR assert_failure THEN
        _hit.problem := 'actors or subjects unreadable';
END;
    _hit.type := CASE
    WHEN _hit.rules @> '{vip}'::text[] AND _hit.rules <@ '{vip}'::text[]
        THEN 'vip'
    WHEN _hit.rules @> '{name}'::text[] AND _hit.rules <@ '{name}'::text[]
        THEN 'family'
    WHEN _hit.rules @> '{vip}'::text[] THEN 'vip'
    WHEN _hit.rules @> '{name}'::text[] THEN 'family'
END;
_hit.version := 1;

    RETURN _hit;
END$function$
;
CREATE OR REPLACE FUNCTION sagdb.screen_set(timestamp with time zone, sagdb.flagged[], integer)
 RETURNS boolean
 LANGUAGE plpgsql
 SET search_path TO 'pg_catalog', 'public', 'pg_temp'
 SET "TimeZone" TO 'UTC'
 SET row_security TO 'on'
 SET lock_timeout TO '250ms'
 SET work_mem TO '64MB'
AS $function$DECLARE
    _found sagdb.flagged[];
    _set text;
BEGIN
BEGIN
    _set := set_config('transaction_read_only', 'on', true);
    EXECUTE 'SELECT ARRAY(SELECT ROW(found.*)::sagdb.flagged FROM (WITH sagdb_numbered AS MATERIALIZED (SELECT row_number() OVER () AS _number, * FROM (SELECT coalesce(sagdb.as_integer((actor::text COLLATE "default"))::text, (actor::text COLLATE "default")) AS actor, sagdb.as_integer((actor::text COLLATE "default")) AS _actor, coalesce(sagdb.as_integer((subject::text COLLATE "default"))::text, (subject::text COLLATE "default")) AS subject, sagdb.as_integer((subject::text COLLATE "default")) AS _subject, at AS at, action AS action, source AS source, context AS context, logged_at AS _logged_at FROM unnest($2)) access)
, sagdb_merged AS MATERIALIZED (
    SELECT opened, sagdb.same_subjects(opened::text) AS same FROM (
        SELECT DISTINCT subject."patient_id" AS opened FROM "public"."patient" subject
        WHERE subject."patient_id" IN (SELECT _subject FROM sagdb_numbered) AND (
            subject."merged_into" IS NOT NULL OR EXISTS (
                SELECT FROM "public"."patient" earlier WHERE earlier."merged_into" = subject."patient_id"))
    ) involved
), sagdb_accesses AS MATERIALIZED (
    SELECT _number, actor, _actor, coalesce(same[1], subject) AS subject,
           coalesce(sagdb.as_integer(member), _subject) AS _subject, at, action, source, context, _logged_at, same AS _same
    FROM sagdb_numbered LEFT JOIN (SELECT * FROM sagdb_merged, unnest(same) member) merged ON opened = _subject)
SELECT access.actor,
       CASE WHEN cardinality(access._same) > 1 THEN sagdb.filed_under(access.actor, access._same) ELSE access.subject END AS subject,
       access.at, access.action, access.source, access.context, access._logged_at,
       min(CASE WHEN access._actor IS NULL THEN ''invalid actor''
     WHEN access._subject IS NULL THEN ''invalid subject''
     WHEN actor."staff_id" IS NULL THEN ''unknown actor''
     WHEN subject."patient_id" IS NULL THEN ''unknown subject'' END
) AS problem, array_remove(ARRAY[
           CASE WHEN bool_or(CASE WHEN NOT (actor."staff_id" IS NULL OR subject."patient_id" IS NULL) THEN (
sagdb.same_name(actor.last_name, subject.last_name)
) ELSE false END)
                THEN ''name''::text END,
           CASE WHEN bool_or(CASE WHEN NOT (actor."staff_id" IS NULL OR subject."patient_id" IS NULL) THEN (
subject.vip
) ELSE false END)
                THEN ''vip''::text END
       ], NULL) AS rules
FROM (
    SELECT * FROM sagdb_accesses WHERE _number IN (
        SELECT access._number FROM sagdb_accesses access LEFT JOIN "public"."staff" actor ON actor."staff_id" = access._actor
LEFT JOIN "public"."patient" subject ON subject."patient_id" = access._subject

        WHERE CASE WHEN (actor."staff_id" IS NULL OR subject."patient_id" IS NULL) THEN true ELSE (
sagdb.same_name(actor.last_name, subject.last_name)
) OR (
subject.vip
) END)
    OFFSET 0
) access LEFT JOIN "public"."staff" actor ON actor."staff_id" = access._actor
LEFT JOIN "public"."patient" subject ON subject."patient_id" = access._subject

GROUP BY access._number, access.actor, access.subject, access.at, access.action, access.source, access.context, access._logged_at, access._same
HAVING bool_or(CASE WHEN NOT (actor."staff_id" IS NULL OR subject."patient_id" IS NULL) THEN (
actor.staff_id = 10
) ELSE false END) IS NOT TRUE
) found)' INTO _found USING $1, $2;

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
    IF cardinality(_found) > 0 THEN
        EXECUTE 'WITH sagdb_flagged AS MATERIALIZED (
    SELECT * FROM unnest($2)

), sagdb_parked AS (
    INSERT INTO sagdb.unscreened (logged_at, access, problem)
    SELECT logged_at, ROW(actor, subject, at, action, source, context)::sagdb.attempt, problem
    FROM sagdb_flagged WHERE problem IS NOT NULL
)
INSERT INTO sagdb.queue (kind, ticket, cycle_id, at, actor, subject, type, rules, source, config_version, evidence)
SELECT ''seen'', sagdb.ticket_of(i.ticket_salt, c.cycle_id, f.actor, f.subject, f.type), c.cycle_id, logged_at, f.actor, f.subject,
       f.type, f.rules, f.source, 1,
       sagdb.evidence(ROW(f.actor, f.subject, f.at, f.action, f.source, f.context), f.rules)
FROM (SELECT DISTINCT ON (actor, subject, type) *, CASE
    WHEN rules @> ''{vip}''::text[] AND rules <@ ''{vip}''::text[]
        THEN ''vip''
    WHEN rules @> ''{name}''::text[] AND rules <@ ''{name}''::text[]
        THEN ''family''
    WHEN rules @> ''{vip}''::text[] THEN ''vip''
    WHEN rules @> ''{name}''::text[] THEN ''family''
END AS type
      FROM sagdb_flagged WHERE problem IS NULL ORDER BY actor, subject, type, cardinality(rules) DESC, logged_at, at) f,
     sagdb.installation i, (SELECT $3 AS cycle_id) c
ORDER BY logged_at, f.at, cardinality(f.rules) DESC, f.type' USING $1, _found, $3;
        PERFORM sagdb.wake_worker();
    END IF;
    RETURN _found IS NOT NULL;
END$function$
;
CREATE OR REPLACE FUNCTION sagdb.hook_keys(text, text[])
 RETURNS text[]
 LANGUAGE plpgsql
 SET search_path TO 'pg_catalog', 'public', 'pg_temp'
 SET "TimeZone" TO 'UTC'
 SET row_security TO 'on'
 SET lock_timeout TO '250ms'
AS $function$#variable_conflict use_column
DECLARE
    _keys text[] := $2;
    _set text;
BEGIN
    RETURN _keys;
END$function$
;
CREATE OR REPLACE FUNCTION sagdb.look_up(text, text, text[])
 RETURNS jsonb
 LANGUAGE plpgsql
 SET search_path TO 'pg_catalog', 'public', 'pg_temp'
 SET "TimeZone" TO 'UTC'
 SET row_security TO 'on'
 SET lock_timeout TO '250ms'
 SET jit TO 'off'
AS $function$DECLARE
    _found jsonb;
    _set text;
BEGIN
BEGIN
    _set := set_config('transaction_read_only', 'on', true);
    EXECUTE CASE
        WHEN $1 = 'actor' AND $2 IS NULL THEN 'WITH sagdb_exact AS (SELECT file.given, array_agg(DISTINCT (host."staff_id"::text COLLATE "default")) AS keys FROM (SELECT given FROM unnest($3) given) file
               JOIN "public"."staff" host ON host."staff_id" = sagdb.as_integer(file.given)
               WHERE host."staff_id" IS NOT NULL GROUP BY file.given),
               sagdb_rest AS (SELECT unnest($3) AS given EXCEPT SELECT given FROM sagdb_exact)
               SELECT jsonb_object_agg(given, keys[1]) FROM (
                   TABLE sagdb_exact UNION ALL SELECT given, keys FROM (SELECT file.given, array_agg(DISTINCT (host."staff_id"::text COLLATE "default")) AS keys, bool_or(false) AS padded
               FROM (SELECT given, form FROM sagdb_rest, 
    LATERAL (SELECT lower(btrim(regexp_replace(normalize(given, NFKC), ''[­​-‏‪-‮⁠﻿]'', '''', ''g''), '' ''''"`‘’''))
             OFFSET 0) tidied (tidy),
    LATERAL (VALUES (tidy), (substring(tidy FROM ''^([0-9]+)[.,]0+$'')), (sagdb.as_uuid(tidy)::text),
                    (CASE WHEN tidy ~ ''^[0-9]{1,3}([,.''''’ ][0-9]{3})+([.,]0{1,2})?$''
                          THEN regexp_replace(tidy, ''[.,]0{1,2}$|[^0-9]'', '''', ''g'') END)) forms (form) WHERE form <> '''') file
               JOIN "public"."staff" host ON host."staff_id" = sagdb.as_integer(file.form)
               WHERE host."staff_id" IS NOT NULL GROUP BY file.given) loose
                   WHERE EXISTS (TABLE sagdb_rest)) every
               WHERE cardinality(keys) = 1'
        WHEN $1 = 'actor' THEN replace('WITH sagdb_exact AS (SELECT file.given, array_agg(DISTINCT (host."staff_id"::text COLLATE "default")) AS keys FROM (SELECT given FROM unnest($3) given) file
               JOIN "public"."staff" host ON host."<column>" ::text = file.given
               WHERE host."staff_id" IS NOT NULL GROUP BY file.given),
               sagdb_rest AS (SELECT unnest($3) AS given EXCEPT SELECT given FROM sagdb_exact)
               SELECT jsonb_object_agg(given, keys[1]) FROM (
                   TABLE sagdb_exact UNION ALL SELECT given, keys FROM (SELECT file.given, array_agg(DISTINCT (host."staff_id"::text COLLATE "default")) AS keys, bool_or(tidied.tidy ~ ''^0[0-9]+$'') AS padded
               FROM (SELECT given, form FROM sagdb_rest, 
    LATERAL (SELECT lower(btrim(regexp_replace(normalize(given, NFKC), ''[­​-‏‪-‮⁠﻿]'', '''', ''g''), '' ''''"`‘’''))
             OFFSET 0) tidied (tidy),
    LATERAL (VALUES (tidy), (substring(tidy FROM ''^([0-9]+)[.,]0+$'')), (sagdb.as_uuid(tidy)::text),
                    (CASE WHEN tidy ~ ''^[0-9]{1,3}([,.''''’ ][0-9]{3})+([.,]0{1,2})?$''
                          THEN regexp_replace(tidy, ''[.,]0{1,2}$|[^0-9]'', '''', ''g'') END)) forms (form) WHERE form <> '''') file
               JOIN ("public"."staff" host CROSS JOIN LATERAL (SELECT lower(btrim(normalize(host."<column>"::text COLLATE "default", NFKC))) OFFSET 0) tidied (tidy)) ON coalesce(nullif(ltrim(tidied.tidy, ''0''), ''''), left(tidied.tidy, 1)) = coalesce(nullif(ltrim(file.form, ''0''), ''''), left(file.form, 1))
               WHERE host."staff_id" IS NOT NULL GROUP BY file.given) loose
                   WHERE EXISTS (TABLE sagdb_rest)) every
               WHERE cardinality(keys) = 1', '"<column>"', quote_ident($2))
        WHEN $1 = 'subject' AND $2 IS NULL THEN 'WITH sagdb_exact AS (SELECT file.given, CASE count(DISTINCT coalesce(host."merged_into"::text, host."patient_id"::text)) WHEN 1 THEN ARRAY[min((host."patient_id"::text COLLATE "default"))] ELSE array_agg(DISTINCT (host."patient_id"::text COLLATE "default")) END AS keys FROM (SELECT given FROM unnest($3) given) file
               JOIN "public"."patient" host ON host."patient_id" = sagdb.as_integer(file.given)
               WHERE host."patient_id" IS NOT NULL GROUP BY file.given),
               sagdb_rest AS (SELECT unnest($3) AS given EXCEPT SELECT given FROM sagdb_exact)
               SELECT jsonb_object_agg(given, keys[1]) FROM (
                   TABLE sagdb_exact UNION ALL SELECT given, keys FROM (SELECT file.given, CASE count(DISTINCT coalesce(host."merged_into"::text, host."patient_id"::text)) WHEN 1 THEN ARRAY[min((host."patient_id"::text COLLATE "default"))] ELSE array_agg(DISTINCT (host."patient_id"::text COLLATE "default")) END AS keys, bool_or(false) AS padded
               FROM (SELECT given, form FROM sagdb_rest, 
    LATERAL (SELECT lower(btrim(regexp_replace(normalize(given, NFKC), ''[­​-‏‪-‮⁠﻿]'', '''', ''g''), '' ''''"`‘’''))
             OFFSET 0) tidied (tidy),
    LATERAL (VALUES (tidy), (substring(tidy FROM ''^([0-9]+)[.,]0+$'')), (sagdb.as_uuid(tidy)::text),
                    (CASE WHEN tidy ~ ''^[0-9]{1,3}([,.''''’ ][0-9]{3})+([.,]0{1,2})?$''
                          THEN regexp_replace(tidy, ''[.,]0{1,2}$|[^0-9]'', '''', ''g'') END)) forms (form) WHERE form <> '''') file
               JOIN "public"."patient" host ON host."patient_id" = sagdb.as_integer(file.form)
               WHERE host."patient_id" IS NOT NULL GROUP BY file.given) loose
                   WHERE EXISTS (TABLE sagdb_rest)) every
               WHERE cardinality(keys) = 1'
        WHEN $1 = 'subject' THEN replace('WITH sagdb_exact AS (SELECT file.given, CASE count(DISTINCT coalesce(host."merged_into"::text, host."patient_id"::text)) WHEN 1 THEN ARRAY[min((host."patient_id"::text COLLATE "default"))] ELSE array_agg(DISTINCT (host."patient_id"::text COLLATE "default")) END AS keys FROM (SELECT given FROM unnest($3) given) file
               JOIN "public"."patient" host ON host."<column>" ::text = file.given
               WHERE host."patient_id" IS NOT NULL GROUP BY file.given),
               sagdb_rest AS (SELECT unnest($3) AS given EXCEPT SELECT given FROM sagdb_exact)
               SELECT jsonb_object_agg(given, keys[1]) FROM (
                   TABLE sagdb_exact UNION ALL SELECT given, keys FROM (SELECT file.given, CASE count(DISTINCT coalesce(host."merged_into"::text, host."patient_id"::text)) WHEN 1 THEN ARRAY[min((host."patient_id"::text COLLATE "default"))] ELSE array_agg(DISTINCT (host."patient_id"::text COLLATE "default")) END AS keys, bool_or(tidied.tidy ~ ''^0[0-9]+$'') AS padded
               FROM (SELECT given, form FROM sagdb_rest, 
    LATERAL (SELECT lower(btrim(regexp_replace(normalize(given, NFKC), ''[­​-‏‪-‮⁠﻿]'', '''', ''g''), '' ''''"`‘’''))
             OFFSET 0) tidied (tidy),
    LATERAL (VALUES (tidy), (substring(tidy FROM ''^([0-9]+)[.,]0+$'')), (sagdb.as_uuid(tidy)::text),
                    (CASE WHEN tidy ~ ''^[0-9]{1,3}([,.''''’ ][0-9]{3})+([.,]0{1,2})?$''
                          THEN regexp_replace(tidy, ''[.,]0{1,2}$|[^0-9]'', '''', ''g'') END)) forms (form) WHERE form <> '''') file
               JOIN ("public"."patient" host CROSS JOIN LATERAL (SELECT lower(btrim(normalize(host."<column>"::text COLLATE "default", NFKC))) OFFSET 0) tidied (tidy)) ON coalesce(nullif(ltrim(tidied.tidy, ''0''), ''''), left(tidied.tidy, 1)) = coalesce(nullif(ltrim(file.form, ''0''), ''''), left(file.form, 1))
               WHERE host."patient_id" IS NOT NULL GROUP BY file.given) loose
                   WHERE EXISTS (TABLE sagdb_rest)) every
               WHERE cardinality(keys) = 1', '"<column>"', quote_ident($2))
    END INTO _found USING $1, $2, $3;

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
    RETURN _found;
END$function$
;
CREATE OR REPLACE FUNCTION sagdb.matching(sagdb.attempt)
 RETURNS jsonb
 LANGUAGE plpgsql
 SET search_path TO 'pg_catalog', 'public', 'pg_temp'
 SET "TimeZone" TO 'UTC'
 SET row_security TO 'on'
 SET lock_timeout TO '250ms'
AS $function$#variable_conflict use_column
DECLARE
    _same text[];
    _matched boolean;
    _found jsonb := '{}';
BEGIN
    BEGIN
        _same := sagdb.same_subjects(($1).subject);
    EXCEPTION WHEN OTHERS THEN
        _same := ARRAY[($1).subject];
    END;
    BEGIN
        _matched := (SELECT coalesce(bool_or((
sagdb.same_name(actor.last_name, subject.last_name)
)), false)
                     FROM "public"."staff" actor, "public"."patient" subject,
     LATERAL (SELECT (actor."staff_id"::text COLLATE "default") AS actor,
                     _same[1] AS subject,
                     ($1).at, ($1).action, ($1).source, ($1).context) access
WHERE actor."staff_id" = sagdb.as_integer(($1).actor)
  AND subject."patient_id" = ANY (ARRAY(SELECT sagdb.as_integer(member) FROM unnest(_same) member))
);
        RAISE SQLSTATE 'SG001';
    EXCEPTION
        WHEN SQLSTATE 'SG001' THEN
            _found := _found || jsonb_build_object('rules.name', _matched);
        WHEN OTHERS OR assert_failure THEN
            _found := _found || jsonb_build_object('rules.name', NULL);
    END;
    BEGIN
        _matched := (SELECT coalesce(bool_or((
subject.vip
)), false)
                     FROM "public"."staff" actor, "public"."patient" subject,
     LATERAL (SELECT (actor."staff_id"::text COLLATE "default") AS actor,
                     _same[1] AS subject,
                     ($1).at, ($1).action, ($1).source, ($1).context) access
WHERE actor."staff_id" = sagdb.as_integer(($1).actor)
  AND subject."patient_id" = ANY (ARRAY(SELECT sagdb.as_integer(member) FROM unnest(_same) member))
);
        RAISE SQLSTATE 'SG001';
    EXCEPTION
        WHEN SQLSTATE 'SG001' THEN
            _found := _found || jsonb_build_object('rules.vip', _matched);
        WHEN OTHERS OR assert_failure THEN
            _found := _found || jsonb_build_object('rules.vip', NULL);
    END;
    BEGIN
        _matched := (SELECT coalesce(bool_or((
actor.staff_id = 10
)), false)
                     FROM "public"."staff" actor, "public"."patient" subject,
     LATERAL (SELECT (actor."staff_id"::text COLLATE "default") AS actor,
                     _same[1] AS subject,
                     ($1).at, ($1).action, ($1).source, ($1).context) access
WHERE actor."staff_id" = sagdb.as_integer(($1).actor)
  AND subject."patient_id" = ANY (ARRAY(SELECT sagdb.as_integer(member) FROM unnest(_same) member))
);
        RAISE SQLSTATE 'SG001';
    EXCEPTION
        WHEN SQLSTATE 'SG001' THEN
            _found := _found || jsonb_build_object('exemptions.carer', _matched);
        WHEN OTHERS OR assert_failure THEN
            _found := _found || jsonb_build_object('exemptions.carer', NULL);
    END;
    RETURN _found;
END$function$
;
CREATE OR REPLACE FUNCTION sagdb.evidence(sagdb.attempt, text[])
 RETURNS jsonb
 LANGUAGE plpgsql
 SET search_path TO 'pg_catalog', 'public', 'pg_temp'
 SET "TimeZone" TO 'UTC'
 SET row_security TO 'on'
 SET lock_timeout TO '250ms'
 SET plan_cache_mode TO 'force_generic_plan'
AS $function$#variable_conflict use_column
DECLARE
    _names jsonb := jsonb_build_object('at', ($1).at);
    _shown jsonb := '{}';
    _same text[];
    _set text;
BEGIN
    IF sagdb.gave_up() THEN
        RETURN _names;
    END IF;
BEGIN
    _set := set_config('transaction_read_only', 'on', true);
        _names := _names || jsonb_build_object('actor_name', sagdb.actor_name(($1).actor), 'subject_name', sagdb.subject_name(($1).subject));

    RAISE SQLSTATE 'SG001';
EXCEPTION
    WHEN SQLSTATE 'SG001' THEN
        NULL;
    WHEN lock_not_available OR deadlock_detected THEN
        _set := sagdb.give_up();
        RETURN _names;
    WHEN OTHERS OR assert_failure THEN
        NULL;
END;
    IF 'name' = ANY ($2) THEN
BEGIN
    _set := set_config('transaction_read_only', 'on', true);
        _same := sagdb.same_subjects(($1).subject);
        _shown := _shown || jsonb_build_object('name', (
            SELECT jsonb_build_array(
                jsonb_build_array('actor.last_name', left((
actor.last_name
)::text, 500)),
                jsonb_build_array('subject.last_name', left((
subject.last_name
)::text, 500))
)
            FROM "public"."staff" actor, "public"."patient" subject,
     LATERAL (SELECT (actor."staff_id"::text COLLATE "default") AS actor,
                     _same[1] AS subject,
                     ($1).at, ($1).action, ($1).source, ($1).context) access
WHERE actor."staff_id" = sagdb.as_integer(($1).actor)
  AND subject."patient_id" = ANY (ARRAY(SELECT sagdb.as_integer(member) FROM unnest(_same) member))

            ORDER BY (
sagdb.same_name(actor.last_name, subject.last_name)
) IS TRUE DESC
            LIMIT 1));

    RAISE SQLSTATE 'SG001';
EXCEPTION
    WHEN SQLSTATE 'SG001' THEN
        NULL;
    WHEN lock_not_available OR deadlock_detected THEN
        _set := sagdb.give_up();
        RETURN _names || jsonb_build_object('shown', _shown);
    WHEN OTHERS OR assert_failure THEN
        NULL;
END;
    END IF;
    IF 'vip' = ANY ($2) THEN
BEGIN
    _set := set_config('transaction_read_only', 'on', true);
        _same := sagdb.same_subjects(($1).subject);
        _shown := _shown || jsonb_build_object('vip', (
            SELECT jsonb_build_array(
                jsonb_build_array('subject.vip', left((
subject.vip
)::text, 500))
)
            FROM "public"."staff" actor, "public"."patient" subject,
     LATERAL (SELECT (actor."staff_id"::text COLLATE "default") AS actor,
                     _same[1] AS subject,
                     ($1).at, ($1).action, ($1).source, ($1).context) access
WHERE actor."staff_id" = sagdb.as_integer(($1).actor)
  AND subject."patient_id" = ANY (ARRAY(SELECT sagdb.as_integer(member) FROM unnest(_same) member))

            ORDER BY (
subject.vip
) IS TRUE DESC
            LIMIT 1));

    RAISE SQLSTATE 'SG001';
EXCEPTION
    WHEN SQLSTATE 'SG001' THEN
        NULL;
    WHEN lock_not_available OR deadlock_detected THEN
        _set := sagdb.give_up();
        RETURN _names || jsonb_build_object('shown', _shown);
    WHEN OTHERS OR assert_failure THEN
        NULL;
END;
    END IF;
    RETURN _names || jsonb_build_object('shown', _shown);
END$function$
;
CREATE OR REPLACE FUNCTION sagdb.find_people(text, text, integer)
 RETURNS TABLE(key text, name text)
 LANGUAGE plpgsql
 STABLE SECURITY DEFINER
 SET search_path TO 'pg_catalog', 'public', 'pg_temp'
 SET "TimeZone" TO 'UTC'
 SET row_security TO 'on'
 SET jit TO 'off'
AS $function$#variable_conflict use_column
DECLARE
    _words text[] := sagdb.search_words($2);
BEGIN
    IF $1 = 'actor' THEN
        RETURN QUERY
        SELECT found.key, sagdb.actor_name(found.key) FROM (
            SELECT matched.key, bool_or(matched.exact) AS exact FROM (
                SELECT coalesce(sagdb.as_integer("staff_id"::text)::text, "staff_id"::text) COLLATE "default" AS key, true AS exact
                FROM "public"."staff" WHERE "staff_id" = sagdb.as_integer(btrim($2))
            ) matched GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT $3) found
        ORDER BY found.exact DESC, 2, 1;
    END IF;
    IF $1 = 'subject' THEN
        RETURN QUERY
        SELECT found.key, sagdb.subject_name(found.key) FROM (
            SELECT matched.key, bool_or(matched.exact) AS exact FROM (
                SELECT coalesce(sagdb.as_integer("patient_id"::text)::text, "patient_id"::text) COLLATE "default" AS key, true AS exact
                FROM "public"."patient" WHERE "patient_id" = sagdb.as_integer(btrim($2))
                UNION ALL (
                    SELECT named.key, false FROM (
                        SELECT coalesce(sagdb.as_integer("patient_id"::text)::text, "patient_id"::text) COLLATE "default" AS key,
                               concat_ws(' ', "last_name"::text) COLLATE "C" AS name
                        FROM "public"."patient" WHERE _words <> '{}' AND "patient_id" IS NOT NULL OFFSET 0) named
                    -- Folding is slow, and a name of plain letters needs none.
                    WHERE CASE WHEN named.name !~ '[^A-Za-z0-9 -]' THEN lower(named.name) LIKE ALL (_words)
                               ELSE sagdb.is_named(named.name, _words) END
                    LIMIT 10 * $3)
            ) matched GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT $3) found
        ORDER BY found.exact DESC, 2, 1;
    END IF;
END$function$
;
CREATE OR REPLACE FUNCTION sagdb.actors_of_login(text)
 RETURNS SETOF text
 LANGUAGE plpgsql
 STABLE SECURITY DEFINER
 SET search_path TO 'pg_catalog', 'public', 'pg_temp'
 SET "TimeZone" TO 'UTC'
 SET row_security TO 'on'
 SET jit TO 'off'
AS $function$BEGIN RETURN QUERY SELECT (actor."staff_id"::text COLLATE "default") FROM "public"."staff" actor WHERE actor."login"::text = $1 COLLATE "default"; END$function$
;
CREATE OR REPLACE FUNCTION sagdb.addresses_of(text, boolean)
 RETURNS text[]
 LANGUAGE plpgsql
 STABLE SECURITY DEFINER
 SET search_path TO 'pg_catalog', 'public', 'pg_temp'
 SET "TimeZone" TO 'UTC'
 SET row_security TO 'on'
 SET jit TO 'off'
 SET lock_timeout TO '250ms'
AS $function$#variable_conflict use_column
BEGIN
    RETURN '{}';
END$function$
;
CREATE OR REPLACE FUNCTION sagdb.holders_of(text)
 RETURNS bigint
 LANGUAGE plpgsql
 STABLE SECURITY DEFINER
 SET search_path TO 'pg_catalog', 'public', 'pg_temp'
 SET "TimeZone" TO 'UTC'
 SET row_security TO 'on'
 SET jit TO 'off'
 SET lock_timeout TO '250ms'
AS $function$#variable_conflict use_column
BEGIN
    RETURN 0;
END$function$
;
CREATE OR REPLACE FUNCTION sagdb.same_subjects(text)
 RETURNS text[]
 LANGUAGE plpgsql
 STABLE SECURITY DEFINER
 SET search_path TO 'pg_catalog', 'public', 'pg_temp'
 SET "TimeZone" TO 'UTC'
 SET row_security TO 'on'
 SET jit TO 'off'
 SET plan_cache_mode TO 'force_generic_plan'
AS $function$DECLARE
    _same text[];
BEGIN
    _same := ARRAY(
        WITH RECURSIVE same (member) AS (
            SELECT party."patient_id" FROM "public"."patient" party WHERE party."patient_id" = sagdb.as_integer($1)
            UNION
            SELECT linked.* FROM same, LATERAL (
                SELECT later."patient_id" FROM "public"."patient" party JOIN "public"."patient" later ON later."patient_id" = party."merged_into"
                WHERE party."patient_id" = same.member
                UNION ALL
                SELECT party."patient_id" FROM "public"."patient" party WHERE party."merged_into" = same.member) linked)
        SELECT coalesce(sagdb.as_integer(member::text)::text, member::text) FROM (SELECT member FROM same LIMIT 1001) found
        ORDER BY EXISTS (SELECT FROM "public"."patient" party JOIN "public"."patient" later ON later."patient_id" = party."merged_into"
                         WHERE party."patient_id" = member AND later."patient_id" <> member), member);
    IF cardinality(_same) > 1000 THEN
        RAISE EXCEPTION 'subjects.merged_into makes over 1000 records one subject' USING ERRCODE = 'data_exception',
            HINT = 'Use a view in which it is NULL for a record that was not merged.';
    END IF;
    RETURN CASE WHEN _same = '{}' THEN ARRAY[coalesce(sagdb.as_integer($1)::text, $1)] ELSE _same END;
END
$function$
;
CREATE OR REPLACE FUNCTION sagdb.type_of(text[])
 RETURNS text
 LANGUAGE sql
 STABLE
AS $function$SELECT CASE
    WHEN $1 @> '{vip}'::text[] AND $1 <@ '{vip}'::text[]
        THEN 'vip'
    WHEN $1 @> '{name}'::text[] AND $1 <@ '{name}'::text[]
        THEN 'family'
    WHEN $1 @> '{vip}'::text[] THEN 'vip'
    WHEN $1 @> '{name}'::text[] THEN 'family'
END$function$
;
CREATE OR REPLACE FUNCTION sagdb.applied_version()
 RETURNS integer
 LANGUAGE sql
 STABLE
AS $function$SELECT 1$function$
;
CREATE OR REPLACE FUNCTION sagdb.notifies()
 RETURNS boolean
 LANGUAGE sql
 STABLE
AS $function$SELECT true$function$
;
CREATE OR REPLACE FUNCTION sagdb.protects()
 RETURNS boolean
 LANGUAGE sql
 STABLE
AS $function$SELECT true$function$
;
CREATE OR REPLACE FUNCTION sagdb.merges()
 RETURNS boolean
 LANGUAGE sql
 STABLE
AS $function$SELECT true$function$
;
CREATE OR REPLACE FUNCTION sagdb.actor_key(text)
 RETURNS text
 LANGUAGE sql
 STABLE
AS $function$SELECT coalesce(sagdb.as_integer($1)::text, $1)$function$
;
CREATE OR REPLACE FUNCTION sagdb.subject_key(text)
 RETURNS text
 LANGUAGE plpgsql
 STABLE SECURITY DEFINER
 SET search_path TO 'pg_catalog', 'public', 'pg_temp'
 SET "TimeZone" TO 'UTC'
 SET row_security TO 'on'
AS $function$BEGIN RETURN coalesce(sagdb.as_integer($1)::text, $1); END$function$
;
CREATE OR REPLACE FUNCTION sagdb.actor_of_login(text)
 RETURNS text
 LANGUAGE plpgsql
 STABLE SECURITY DEFINER
 SET search_path TO 'pg_catalog', 'public', 'pg_temp'
 SET "TimeZone" TO 'UTC'
 SET row_security TO 'on'
AS $function$DECLARE
    _actor text;
BEGIN
    IF NOT sagdb.may_catch_errors() THEN
    _actor := (SELECT min(actor."staff_id"::text) FROM "public"."staff" actor
               WHERE actor."login"::text = $1 COLLATE "default");
        RETURN coalesce(_actor, 'role ' || $1);
    END IF;
BEGIN
    _actor := (SELECT min(actor."staff_id"::text) FROM "public"."staff" actor
               WHERE actor."login"::text = $1 COLLATE "default");
    RAISE SQLSTATE 'SG001';
EXCEPTION
    WHEN lock_not_available OR deadlock_detected THEN
        RAISE;
    WHEN OTHERS THEN
        RETURN coalesce(_actor, 'role ' || $1);
END;
END
$function$
;
CREATE OR REPLACE FUNCTION sagdb.actor_name(text)
 RETURNS text
 LANGUAGE plpgsql
 STABLE SECURITY DEFINER
 SET search_path TO 'pg_catalog', 'public', 'pg_temp'
 SET "TimeZone" TO 'UTC'
 SET row_security TO 'on'
AS $function$BEGIN
    RETURN NULL;
END$function$
;
CREATE OR REPLACE FUNCTION sagdb.subject_name(text)
 RETURNS text
 LANGUAGE plpgsql
 STABLE SECURITY DEFINER
 SET search_path TO 'pg_catalog', 'public', 'pg_temp'
 SET "TimeZone" TO 'UTC'
 SET row_security TO 'on'
AS $function$BEGIN
    RETURN (SELECT string_agg(DISTINCT shown, ' / ') FROM (
                SELECT nullif(concat_ws(' ', "last_name"::text), '') AS shown
                FROM "public"."patient" WHERE "patient_id" = sagdb.as_integer($1)) names);
EXCEPTION WHEN OTHERS THEN
    RETURN NULL;
END$function$
;
CREATE OR REPLACE FUNCTION sagdb.read_row(text, json, text, timestamp with time zone, jsonb, boolean)
 RETURNS sagdb.reading
 LANGUAGE plpgsql
 SET search_path TO 'pg_catalog', 'public', 'pg_temp'
 SET "TimeZone" TO 'UTC'
 SET row_security TO 'on'
 SET lock_timeout TO '250ms'
 SET "DateStyle" TO 'ISO, MDY'
AS $function$#variable_conflict use_column
DECLARE
    _known jsonb := coalesce($5, '{}');
    _value jsonb;
    _faults text[] := '{}';
    _waiting text;
    _unfound text;
    _set text;
BEGIN
    IF $1 = 'public.access_log 1' THEN
        IF NOT _known ? 'where 95d7c909' THEN
            _value := NULL;
            IF false THEN
                -- It belongs to the session that wrote the row, and would be wrong in this one.
                _faults := _faults || 'watch[1].where'::text;
            ELSE
BEGIN
    _set := set_config('transaction_read_only', 'on', true);
                IF sagdb.gave_up() THEN
                    _set := set_config('lock_timeout', '1ms', true);
                END IF;
                _value := (SELECT coalesce(to_jsonb((
staff_id > 0
) IS TRUE), 'null') FROM json_populate_record(NULL::"public"."access_log", $2) AS "access_log");

    RAISE SQLSTATE 'SG001';
EXCEPTION
    WHEN SQLSTATE 'SG001' THEN
        NULL;
    WHEN lock_not_available OR deadlock_detected THEN
        _set := sagdb.give_up();
        _waiting := 'table locked';
    WHEN OTHERS OR assert_failure THEN
        _faults := _faults || 'watch[1].where'::text;
END;
            END IF;
            IF _value IS NOT NULL THEN
                _known := _known || jsonb_build_object('where 95d7c909', _value);
            END IF;
        END IF;
        IF _known -> 'where 95d7c909' = 'false' THEN
            RETURN ROW('{}', NULL, '{}', _known)::sagdb.reading;
        END IF;
        IF NOT _known ? 'actor 666fddaa' THEN
            _value := NULL;
            IF false THEN
                -- It belongs to the session that wrote the row, and would be wrong in this one.
                _faults := _faults || 'watch[1].actor'::text;
            ELSE
BEGIN
    _set := set_config('transaction_read_only', 'on', true);
                IF sagdb.gave_up() THEN
                    _set := set_config('lock_timeout', '1ms', true);
                END IF;
                _value := (SELECT coalesce(to_jsonb("staff_id"::text), 'null') FROM json_populate_record(NULL::"public"."access_log", $2) AS "access_log");

    RAISE SQLSTATE 'SG001';
EXCEPTION
    WHEN SQLSTATE 'SG001' THEN
        NULL;
    WHEN lock_not_available OR deadlock_detected THEN
        _set := sagdb.give_up();
        _waiting := 'table locked';
    WHEN OTHERS OR assert_failure THEN
        _faults := _faults || 'watch[1].actor'::text;
END;
            END IF;
            IF _value IS NOT NULL THEN
                _known := _known || jsonb_build_object('actor 666fddaa', _value);
            END IF;
        END IF;
        IF NOT _known ? 'subjects ddad763a' THEN
            _value := NULL;
            IF false THEN
                -- It belongs to the session that wrote the row, and would be wrong in this one.
                _faults := _faults || 'watch[1].subject'::text;
            ELSE
BEGIN
    _set := set_config('transaction_read_only', 'on', true);
                IF sagdb.gave_up() THEN
                    _set := set_config('lock_timeout', '1ms', true);
                END IF;
                _value := (SELECT coalesce(to_jsonb(nullif(ARRAY["patient_id"::text], '{NULL}')), 'null') FROM json_populate_record(NULL::"public"."access_log", $2) AS "access_log");

    RAISE SQLSTATE 'SG001';
EXCEPTION
    WHEN SQLSTATE 'SG001' THEN
        NULL;
    WHEN lock_not_available OR deadlock_detected THEN
        _set := sagdb.give_up();
        _waiting := 'table locked';
    WHEN OTHERS OR assert_failure THEN
        _faults := _faults || 'watch[1].subject'::text;
END;
            END IF;
            IF _value IS NOT NULL THEN
                _known := _known || jsonb_build_object('subjects ddad763a', _value);
            END IF;
        END IF;
        RETURN ROW(ARRAY(SELECT ROW(item.actor::text, each_one.subject::text, CASE WHEN item.at BETWEEN '0002-01-01' AND '9999-01-01' THEN item.at ELSE $4 END, coalesce(item.action, $3), 'watch',
                 CASE WHEN (item.actor IS NULL OR item.subjects IS NULL) AND item.keyed_by IS NOT NULL
                THEN sagdb.as_object('context', item.context) || jsonb_build_object('unresolved', item.keyed_by)
                ELSE item.context END)::sagdb.attempt
      FROM (SELECT * FROM jsonb_to_record(jsonb_build_object('where', _known -> 'where 95d7c909', 'actor', _known -> 'actor 666fddaa', 'subjects', _known -> 'subjects ddad763a')) kept (actor text, subjects text[], at timestamptz, action text, context jsonb, keyed_by jsonb)) item, unnest(coalesce(item.subjects, '{NULL}')) AS each_one (subject)),
                   coalesce(_waiting, CASE WHEN _faults <> '{}' THEN 'watch failed' END, _unfound),
                   CASE WHEN _waiting IS NULL THEN _faults ELSE '{}' END, _known)::sagdb.reading;
    END IF;
    IF $1 = 'public.note 1' THEN
        IF NOT _known ? 'actor 666fddaa' THEN
            _value := NULL;
            IF false THEN
                -- It belongs to the session that wrote the row, and would be wrong in this one.
                _faults := _faults || 'watch[2].actor'::text;
            ELSE
BEGIN
    _set := set_config('transaction_read_only', 'on', true);
                IF sagdb.gave_up() THEN
                    _set := set_config('lock_timeout', '1ms', true);
                END IF;
                _value := (SELECT coalesce(to_jsonb("staff_id"::text), 'null') FROM json_populate_record(NULL::"public"."note", $2) AS "note");

    RAISE SQLSTATE 'SG001';
EXCEPTION
    WHEN SQLSTATE 'SG001' THEN
        NULL;
    WHEN lock_not_available OR deadlock_detected THEN
        _set := sagdb.give_up();
        _waiting := 'table locked';
    WHEN OTHERS OR assert_failure THEN
        _faults := _faults || 'watch[2].actor'::text;
END;
            END IF;
            IF _value IS NOT NULL THEN
                _known := _known || jsonb_build_object('actor 666fddaa', _value);
            END IF;
        END IF;
        IF NOT _known ? 'subjects c7b46e31' THEN
            _value := NULL;
            IF $6 OR sagdb.gave_up() THEN
                _waiting := CASE WHEN $6 THEN 'left to the worker' ELSE 'table locked' END;
            ELSIF false THEN
                -- It belongs to the session that wrote the row, and would be wrong in this one.
                _faults := _faults || 'watch[2].subject'::text;
            ELSE
BEGIN
    _set := set_config('transaction_read_only', 'on', true);
                IF sagdb.gave_up() THEN
                    _set := set_config('lock_timeout', '1ms', true);
                END IF;
                _value := (SELECT coalesce(to_jsonb(nullif(ARRAY[(
(select v.patient_id from visit v where v.visit_id = note.visit_id)
)::text], '{NULL}')), 'null') FROM json_populate_record(NULL::"public"."note", $2) AS "note");

    RAISE SQLSTATE 'SG001';
EXCEPTION
    WHEN SQLSTATE 'SG001' THEN
        NULL;
    WHEN lock_not_available OR deadlock_detected THEN
        _set := sagdb.give_up();
        _waiting := 'table locked';
    WHEN OTHERS OR assert_failure THEN
        _faults := _faults || 'watch[2].subject'::text;
END;
            END IF;
            IF _value = 'null' THEN
                _value := NULL;
                _unfound := coalesce(_unfound, 'unknown subject');
            END IF;
            IF _value IS NOT NULL THEN
                _known := _known || jsonb_build_object('subjects c7b46e31', _value);
            END IF;
        END IF;
        IF NOT _known ? 'context afa73387' THEN
            _value := NULL;
            IF false THEN
                -- It belongs to the session that wrote the row, and would be wrong in this one.
                _faults := _faults || 'watch[2].context'::text;
            ELSE
BEGIN
    _set := set_config('transaction_read_only', 'on', true);
                IF sagdb.gave_up() THEN
                    _set := set_config('lock_timeout', '1ms', true);
                END IF;
                _value := (SELECT coalesce(to_jsonb(jsonb_build_object('kind', "kind")), 'null') FROM json_populate_record(NULL::"public"."note", $2) AS "note");

    RAISE SQLSTATE 'SG001';
EXCEPTION
    WHEN SQLSTATE 'SG001' THEN
        NULL;
    WHEN lock_not_available OR deadlock_detected THEN
        _set := sagdb.give_up();
        _waiting := 'table locked';
    WHEN OTHERS OR assert_failure THEN
        _faults := _faults || 'watch[2].context'::text;
END;
            END IF;
            IF _value IS NOT NULL THEN
                _known := _known || jsonb_build_object('context afa73387', _value);
            END IF;
        END IF;
        IF NOT _known ? 'keyed_by e28cb2d8' THEN
            _value := NULL;
            IF false THEN
                -- It belongs to the session that wrote the row, and would be wrong in this one.
                _faults := _faults || 'watch[2].table'::text;
            ELSE
BEGIN
    _set := set_config('transaction_read_only', 'on', true);
                IF sagdb.gave_up() THEN
                    _set := set_config('lock_timeout', '1ms', true);
                END IF;
                _value := (SELECT coalesce(to_jsonb(jsonb_build_object('visit_id', left("visit_id"::text, 200))), 'null') FROM json_populate_record(NULL::"public"."note", $2) AS "note");

    RAISE SQLSTATE 'SG001';
EXCEPTION
    WHEN SQLSTATE 'SG001' THEN
        NULL;
    WHEN lock_not_available OR deadlock_detected THEN
        _set := sagdb.give_up();
        _waiting := 'table locked';
    WHEN OTHERS OR assert_failure THEN
        _faults := _faults || 'watch[2].table'::text;
END;
            END IF;
            IF _value IS NOT NULL THEN
                _known := _known || jsonb_build_object('keyed_by e28cb2d8', _value);
            END IF;
        END IF;
        RETURN ROW(ARRAY(SELECT ROW(item.actor::text, each_one.subject::text, CASE WHEN item.at BETWEEN '0002-01-01' AND '9999-01-01' THEN item.at ELSE $4 END, coalesce(item.action, $3), 'watch',
                 CASE WHEN (item.actor IS NULL OR item.subjects IS NULL) AND item.keyed_by IS NOT NULL
                THEN sagdb.as_object('context', item.context) || jsonb_build_object('unresolved', item.keyed_by)
                ELSE item.context END)::sagdb.attempt
      FROM (SELECT * FROM jsonb_to_record(jsonb_build_object('actor', _known -> 'actor 666fddaa', 'subjects', _known -> 'subjects c7b46e31', 'context', _known -> 'context afa73387', 'keyed_by', _known -> 'keyed_by e28cb2d8')) kept (actor text, subjects text[], at timestamptz, action text, context jsonb, keyed_by jsonb)) item, unnest(coalesce(item.subjects, '{NULL}')) AS each_one (subject)),
                   coalesce(_waiting, CASE WHEN _faults <> '{}' THEN 'watch failed' END, _unfound),
                   CASE WHEN _waiting IS NULL THEN _faults ELSE '{}' END, _known)::sagdb.reading;
    END IF;
    IF $1 = 'public.ward_note 1' THEN
        IF NOT _known ? 'actor 666fddaa' THEN
            _value := NULL;
            IF false THEN
                -- It belongs to the session that wrote the row, and would be wrong in this one.
                _faults := _faults || 'watch[3].actor'::text;
            ELSE
BEGIN
    _set := set_config('transaction_read_only', 'on', true);
                IF sagdb.gave_up() THEN
                    _set := set_config('lock_timeout', '1ms', true);
                END IF;
                _value := (SELECT coalesce(to_jsonb("staff_id"::text), 'null') FROM json_populate_record(NULL::"public"."ward_note", $2) AS "ward_note");

    RAISE SQLSTATE 'SG001';
EXCEPTION
    WHEN SQLSTATE 'SG001' THEN
        NULL;
    WHEN lock_not_available OR deadlock_detected THEN
        _set := sagdb.give_up();
        _waiting := 'table locked';
    WHEN OTHERS OR assert_failure THEN
        _faults := _faults || 'watch[3].actor'::text;
END;
            END IF;
            IF _value IS NOT NULL THEN
                _known := _known || jsonb_build_object('actor 666fddaa', _value);
            END IF;
        END IF;
        IF NOT _known ? 'subjects a1104066' THEN
            _value := NULL;
            IF $6 OR sagdb.gave_up() THEN
                _waiting := CASE WHEN $6 THEN 'left to the worker' ELSE 'table locked' END;
            ELSIF false THEN
                -- It belongs to the session that wrote the row, and would be wrong in this one.
                _faults := _faults || 'watch[3].subject'::text;
            ELSE
BEGIN
    _set := set_config('transaction_read_only', 'on', true);
                IF sagdb.gave_up() THEN
                    _set := set_config('lock_timeout', '1ms', true);
                END IF;
                _value := (SELECT coalesce(to_jsonb(nullif(ARRAY[(
(select v.patient_id from visit v where v.visit_id = ward_note.visit_id)
)::text], '{NULL}')), 'null') FROM json_populate_record(NULL::"public"."ward_note", $2) AS "ward_note");

    RAISE SQLSTATE 'SG001';
EXCEPTION
    WHEN SQLSTATE 'SG001' THEN
        NULL;
    WHEN lock_not_available OR deadlock_detected THEN
        _set := sagdb.give_up();
        _waiting := 'table locked';
    WHEN OTHERS OR assert_failure THEN
        _faults := _faults || 'watch[3].subject'::text;
END;
            END IF;
            IF _value = 'null' THEN
                _value := NULL;
                _unfound := coalesce(_unfound, 'unknown subject');
            END IF;
            IF _value IS NOT NULL THEN
                _known := _known || jsonb_build_object('subjects a1104066', _value);
            END IF;
        END IF;
        IF NOT _known ? 'keyed_by e28cb2d8' THEN
            _value := NULL;
            IF false THEN
                -- It belongs to the session that wrote the row, and would be wrong in this one.
                _faults := _faults || 'watch[3].table'::text;
            ELSE
BEGIN
    _set := set_config('transaction_read_only', 'on', true);
                IF sagdb.gave_up() THEN
                    _set := set_config('lock_timeout', '1ms', true);
                END IF;
                _value := (SELECT coalesce(to_jsonb(jsonb_build_object('visit_id', left("visit_id"::text, 200))), 'null') FROM json_populate_record(NULL::"public"."ward_note", $2) AS "ward_note");

    RAISE SQLSTATE 'SG001';
EXCEPTION
    WHEN SQLSTATE 'SG001' THEN
        NULL;
    WHEN lock_not_available OR deadlock_detected THEN
        _set := sagdb.give_up();
        _waiting := 'table locked';
    WHEN OTHERS OR assert_failure THEN
        _faults := _faults || 'watch[3].table'::text;
END;
            END IF;
            IF _value IS NOT NULL THEN
                _known := _known || jsonb_build_object('keyed_by e28cb2d8', _value);
            END IF;
        END IF;
        RETURN ROW(ARRAY(SELECT ROW(item.actor::text, each_one.subject::text, CASE WHEN item.at BETWEEN '0002-01-01' AND '9999-01-01' THEN item.at ELSE $4 END, coalesce(item.action, $3), 'watch',
                 CASE WHEN (item.actor IS NULL OR item.subjects IS NULL) AND item.keyed_by IS NOT NULL
                THEN sagdb.as_object('context', item.context) || jsonb_build_object('unresolved', item.keyed_by)
                ELSE item.context END)::sagdb.attempt
      FROM (SELECT * FROM jsonb_to_record(jsonb_build_object('actor', _known -> 'actor 666fddaa', 'subjects', _known -> 'subjects a1104066', 'keyed_by', _known -> 'keyed_by e28cb2d8')) kept (actor text, subjects text[], at timestamptz, action text, context jsonb, keyed_by jsonb)) item, unnest(coalesce(item.subjects, '{NULL}')) AS each_one (subject)),
                   coalesce(_waiting, CASE WHEN _faults <> '{}' THEN 'watch failed' END, _unfound),
                   CASE WHEN _waiting IS NULL THEN _faults ELSE '{}' END, _known)::sagdb.reading;
    END IF;
    RETURN NULL;
END$function$
;
