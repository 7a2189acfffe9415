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
        SELECT access.actor, access.subject, array_remove(ARRAY[
            CASE WHEN (
sagdb.same_name(actor.last_name, subject.last_name)
) THEN 'name'::text END,
            CASE WHEN (
subject.vip
) THEN 'vip'::text END
        ], NULL) INTO STRICT _hit
        FROM "public"."staff" actor, "public"."patient" subject,
     LATERAL (SELECT (actor."staff_id"::text COLLATE "default") AS actor,
                     (subject."patient_id"::text COLLATE "default") AS subject,
                     ($1).at, ($1).action, ($1).source, ($1).context) access
WHERE actor."staff_id" = ($1).actor::bigint
  AND subject."patient_id" = ($1).subject::bigint

;
        IF _hit.rules <> '{}' THEN
            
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
        _hit.problem := CASE
            WHEN sagdb.as_integer(_hit.actor) IS NULL THEN 'invalid actor'
            WHEN sagdb.as_integer(_hit.subject) IS NULL THEN 'invalid subject'
            WHEN EXISTS (SELECT FROM "public"."staff" actor, "public"."patient" subject,
     LATERAL (SELECT (actor."staff_id"::text COLLATE "default") AS actor,
                     (subject."patient_id"::text COLLATE "default") AS subject,
                     ($1).at, ($1).action, ($1).source, ($1).context) access
WHERE actor."staff_id" = sagdb.as_integer(_hit.actor)
  AND subject."patient_id" = sagdb.as_integer(_hit.subject)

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
                     (subject."patient_id"::text COLLATE "default") AS subject,
                     ($1).at, ($1).action, ($1).source, ($1).context) access
WHERE actor."staff_id" = sagdb.as_integer(_hit.actor)
  AND subject."patient_id" = sagdb.as_integer(_hit.subject)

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
                     (subject."patient_id"::text COLLATE "default") AS subject,
                     ($1).at, ($1).action, ($1).source, ($1).context) access
WHERE actor."staff_id" = sagdb.as_integer(_hit.actor)
  AND subject."patient_id" = sagdb.as_integer(_hit.subject)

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
    EXECUTE 'SELECT ARRAY(SELECT ROW(found.*)::sagdb.flagged FROM (SELECT access.actor, access.subject, access.at, access.action, access.source, access.context, access._logged_at, CASE WHEN access._actor IS NULL THEN ''invalid actor''
     WHEN access._subject IS NULL THEN ''invalid subject''
     WHEN actor."staff_id" IS NULL THEN ''unknown actor''
     WHEN subject."patient_id" IS NULL THEN ''unknown subject'' END
 AS problem,
       CASE WHEN NOT (actor."staff_id" IS NULL OR subject."patient_id" IS NULL) THEN array_remove(ARRAY[
           CASE WHEN (
sagdb.same_name(actor.last_name, subject.last_name)
) THEN ''name''::text END,
           CASE WHEN (
subject.vip
) THEN ''vip''::text END
       ], NULL) END AS rules
FROM (SELECT coalesce(sagdb.as_integer((actor::text COLLATE "default"))::text, (actor::text COLLATE "default")) AS actor, sagdb.as_integer((actor::text COLLATE "default")) AS _actor, coalesce(sagdb.as_integer((subject::text COLLATE "default"))::text, (subject::text COLLATE "default")) AS subject, sagdb.as_integer((subject::text COLLATE "default")) AS _subject, at AS at, action AS action, source AS source, context AS context, logged_at AS _logged_at FROM unnest($2)) access LEFT JOIN "public"."staff" actor ON actor."staff_id" = access._actor
LEFT JOIN "public"."patient" subject ON subject."patient_id" = access._subject

WHERE CASE WHEN (actor."staff_id" IS NULL OR subject."patient_id" IS NULL) THEN true WHEN (
sagdb.same_name(actor.last_name, subject.last_name)
) OR (
subject.vip
) THEN (false) IS NOT TRUE END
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
        WHEN $1 = 'subject' AND $2 IS NULL THEN 'WITH sagdb_exact AS (SELECT file.given, array_agg(DISTINCT (host."patient_id"::text COLLATE "default")) AS keys FROM (SELECT given FROM unnest($3) given) file
               JOIN "public"."patient" host ON host."patient_id" = sagdb.as_integer(file.given)
               WHERE host."patient_id" IS NOT NULL GROUP BY file.given),
               sagdb_rest AS (SELECT unnest($3) AS given EXCEPT SELECT given FROM sagdb_exact)
               SELECT jsonb_object_agg(given, keys[1]) FROM (
                   TABLE sagdb_exact UNION ALL SELECT given, keys FROM (SELECT file.given, array_agg(DISTINCT (host."patient_id"::text COLLATE "default")) AS keys, bool_or(false) AS padded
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
        WHEN $1 = 'subject' THEN replace('WITH sagdb_exact AS (SELECT file.given, array_agg(DISTINCT (host."patient_id"::text COLLATE "default")) AS keys FROM (SELECT given FROM unnest($3) given) file
               JOIN "public"."patient" host ON host."<column>" ::text = file.given
               WHERE host."patient_id" IS NOT NULL GROUP BY file.given),
               sagdb_rest AS (SELECT unnest($3) AS given EXCEPT SELECT given FROM sagdb_exact)
               SELECT jsonb_object_agg(given, keys[1]) FROM (
                   TABLE sagdb_exact UNION ALL SELECT given, keys FROM (SELECT file.given, array_agg(DISTINCT (host."patient_id"::text COLLATE "default")) AS keys, bool_or(tidied.tidy ~ ''^0[0-9]+$'') AS padded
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
                     (subject."patient_id"::text COLLATE "default") AS subject,
                     ($1).at, ($1).action, ($1).source, ($1).context) access
WHERE actor."staff_id" = sagdb.as_integer(($1).actor)
  AND subject."patient_id" = sagdb.as_integer(($1).subject)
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
                     (subject."patient_id"::text COLLATE "default") AS subject,
                     ($1).at, ($1).action, ($1).source, ($1).context) access
WHERE actor."staff_id" = sagdb.as_integer(($1).actor)
  AND subject."patient_id" = sagdb.as_integer(($1).subject)
);
        RAISE SQLSTATE 'SG001';
    EXCEPTION
        WHEN SQLSTATE 'SG001' THEN
            _found := _found || jsonb_build_object('rules.vip', _matched);
        WHEN OTHERS OR assert_failure THEN
            _found := _found || jsonb_build_object('rules.vip', NULL);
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
    IF 'name' = ANY ($2) THEN
BEGIN
    _set := set_config('transaction_read_only', 'on', true);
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
                     (subject."patient_id"::text COLLATE "default") AS subject,
                     ($1).at, ($1).action, ($1).source, ($1).context) access
WHERE actor."staff_id" = sagdb.as_integer(($1).actor)
  AND subject."patient_id" = sagdb.as_integer(($1).subject)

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
        _shown := _shown || jsonb_build_object('vip', (
            SELECT jsonb_build_array(
                jsonb_build_array('subject.vip', left((
subject.vip
)::text, 500))
)
            FROM "public"."staff" actor, "public"."patient" subject,
     LATERAL (SELECT (actor."staff_id"::text COLLATE "default") AS actor,
                     (subject."patient_id"::text COLLATE "default") AS subject,
                     ($1).at, ($1).action, ($1).source, ($1).context) access
WHERE actor."staff_id" = sagdb.as_integer(($1).actor)
  AND subject."patient_id" = sagdb.as_integer(($1).subject)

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
AS $function$BEGIN
    RETURN ARRAY[coalesce(sagdb.as_integer($1)::text, $1)];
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
AS $function$SELECT false$function$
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
        IF NOT _known ? 'at 146635c2' THEN
            _value := NULL;
            IF false THEN
                -- It belongs to the session that wrote the row, and would be wrong in this one.
                _faults := _faults || 'watch[1].at'::text;
            ELSE
BEGIN
    _set := set_config('transaction_read_only', 'on', true);
                IF sagdb.gave_up() THEN
                    _set := set_config('lock_timeout', '1ms', true);
                END IF;
                _value := (SELECT coalesce(to_jsonb("seen_at"::timestamptz), 'null') FROM json_populate_record(NULL::"public"."access_log", $2) AS "access_log");

    RAISE SQLSTATE 'SG001';
EXCEPTION
    WHEN SQLSTATE 'SG001' THEN
        NULL;
    WHEN lock_not_available OR deadlock_detected THEN
        _set := sagdb.give_up();
        _waiting := 'table locked';
    WHEN OTHERS OR assert_failure THEN
        _faults := _faults || 'watch[1].at'::text;
END;
            END IF;
            IF _value IS NOT NULL THEN
                _known := _known || jsonb_build_object('at 146635c2', _value);
            END IF;
        END IF;
        RETURN ROW(ARRAY(SELECT ROW(item.actor::text, each_one.subject::text, CASE WHEN item.at BETWEEN '0002-01-01' AND '9999-01-01' THEN item.at ELSE $4 END, coalesce(item.action, $3), 'watch',
                 CASE WHEN (item.actor IS NULL OR item.subjects IS NULL) AND item.keyed_by IS NOT NULL
                THEN sagdb.as_object('context', item.context) || jsonb_build_object('unresolved', item.keyed_by)
                ELSE item.context END)::sagdb.attempt
      FROM (SELECT * FROM jsonb_to_record(jsonb_build_object('actor', _known -> 'actor 666fddaa', 'subjects', _known -> 'subjects ddad763a', 'at', _known -> 'at 146635c2')) kept (actor text, subjects text[], at timestamptz, action text, context jsonb, keyed_by jsonb)) item, unnest(coalesce(item.subjects, '{NULL}')) AS each_one (subject)),
                   coalesce(_waiting, CASE WHEN _faults <> '{}' THEN 'watch failed' END, _unfound),
                   CASE WHEN _waiting IS NULL THEN _faults ELSE '{}' END, _known)::sagdb.reading;
    END IF;
    IF $1 = 'public.later_log 1' THEN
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
                _value := (SELECT coalesce(to_jsonb("staff_id"::text), 'null') FROM json_populate_record(NULL::"public"."later_log", $2) AS "later_log");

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
        IF NOT _known ? 'subjects ddad763a' THEN
            _value := NULL;
            IF false THEN
                -- It belongs to the session that wrote the row, and would be wrong in this one.
                _faults := _faults || 'watch[2].subject'::text;
            ELSE
BEGIN
    _set := set_config('transaction_read_only', 'on', true);
                IF sagdb.gave_up() THEN
                    _set := set_config('lock_timeout', '1ms', true);
                END IF;
                _value := (SELECT coalesce(to_jsonb(nullif(ARRAY["patient_id"::text], '{NULL}')), 'null') FROM json_populate_record(NULL::"public"."later_log", $2) AS "later_log");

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
            IF _value IS NOT NULL THEN
                _known := _known || jsonb_build_object('subjects ddad763a', _value);
            END IF;
        END IF;
        RETURN ROW(ARRAY(SELECT ROW(item.actor::text, each_one.subject::text, CASE WHEN item.at BETWEEN '0002-01-01' AND '9999-01-01' THEN item.at ELSE $4 END, coalesce(item.action, $3), 'watch',
                 CASE WHEN (item.actor IS NULL OR item.subjects IS NULL) AND item.keyed_by IS NOT NULL
                THEN sagdb.as_object('context', item.context) || jsonb_build_object('unresolved', item.keyed_by)
                ELSE item.context END)::sagdb.attempt
      FROM (SELECT * FROM jsonb_to_record(jsonb_build_object('actor', _known -> 'actor 666fddaa', 'subjects', _known -> 'subjects ddad763a')) kept (actor text, subjects text[], at timestamptz, action text, context jsonb, keyed_by jsonb)) item, unnest(coalesce(item.subjects, '{NULL}')) AS each_one (subject)),
                   coalesce(_waiting, CASE WHEN _faults <> '{}' THEN 'watch failed' END, _unfound),
                   CASE WHEN _waiting IS NULL THEN _faults ELSE '{}' END, _known)::sagdb.reading;
    END IF;
    IF $1 = 'public.ward_log 1' THEN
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
                _value := (SELECT coalesce(to_jsonb("staff_id"::text), 'null') FROM json_populate_record(NULL::"public"."ward_log", $2) AS "ward_log");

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
        IF NOT _known ? 'subjects ddad763a' THEN
            _value := NULL;
            IF false THEN
                -- It belongs to the session that wrote the row, and would be wrong in this one.
                _faults := _faults || 'watch[3].subject'::text;
            ELSE
BEGIN
    _set := set_config('transaction_read_only', 'on', true);
                IF sagdb.gave_up() THEN
                    _set := set_config('lock_timeout', '1ms', true);
                END IF;
                _value := (SELECT coalesce(to_jsonb(nullif(ARRAY["patient_id"::text], '{NULL}')), 'null') FROM json_populate_record(NULL::"public"."ward_log", $2) AS "ward_log");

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
            IF _value IS NOT NULL THEN
                _known := _known || jsonb_build_object('subjects ddad763a', _value);
            END IF;
        END IF;
        RETURN ROW(ARRAY(SELECT ROW(item.actor::text, each_one.subject::text, CASE WHEN item.at BETWEEN '0002-01-01' AND '9999-01-01' THEN item.at ELSE $4 END, coalesce(item.action, $3), 'watch',
                 CASE WHEN (item.actor IS NULL OR item.subjects IS NULL) AND item.keyed_by IS NOT NULL
                THEN sagdb.as_object('context', item.context) || jsonb_build_object('unresolved', item.keyed_by)
                ELSE item.context END)::sagdb.attempt
      FROM (SELECT * FROM jsonb_to_record(jsonb_build_object('actor', _known -> 'actor 666fddaa', 'subjects', _known -> 'subjects ddad763a')) kept (actor text, subjects text[], at timestamptz, action text, context jsonb, keyed_by jsonb)) item, unnest(coalesce(item.subjects, '{NULL}')) AS each_one (subject)),
                   coalesce(_waiting, CASE WHEN _faults <> '{}' THEN 'watch failed' END, _unfound),
                   CASE WHEN _waiting IS NULL THEN _faults ELSE '{}' END, _known)::sagdb.reading;
    END IF;
    RETURN NULL;
END$function$
;
