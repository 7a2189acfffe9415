CREATE OR REPLACE FUNCTION sagdb.watch_2976c7ead301()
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
BEGIN
    IF current_setting('sagdb.moving', true) = 'on' THEN
        IF sagdb.is_moved_unseen(TG_RELID) THEN
            RETURN NULL;
        END IF;
    END IF;
    IF NOT sagdb.gave_up() THEN
BEGIN
    _set := set_config('transaction_read_only', 'on', true);
    _set := set_config('lock_timeout', '250ms', true);
        WITH sagdb_read AS MATERIALIZED (SELECT "staff_id"::text AS actor, nullif(ARRAY[(
(select v.patient_id from visit v where v.visit_id = note.visit_id)
)::text], '{NULL}') AS subjects, NULL::timestamptz AS at, NULL::text AS action, jsonb_build_object('kind', "kind") AS context, jsonb_build_object('visit_id', left("visit_id"::text, 200)) AS keyed_by, coalesce("note".*) AS whole FROM sagdb_rows AS "note" OFFSET 0)
SELECT ARRAY(SELECT ROW(item.actor::text, each_one.subject::text, CASE WHEN item.at BETWEEN '0002-01-01' AND '9999-01-01' THEN item.at ELSE _moment END, coalesce(item.action, _event), 'watch',
                 CASE WHEN (item.actor IS NULL OR item.subjects IS NULL) AND item.keyed_by IS NOT NULL
                THEN sagdb.as_object('context', item.context) || jsonb_build_object('unresolved', item.keyed_by)
                ELSE item.context END)::sagdb.attempt
      FROM (SELECT * FROM sagdb_read WHERE NOT (subjects IS NULL)) item, unnest(coalesce(item.subjects, '{NULL}')) AS each_one (subject)), ARRAY(SELECT to_json(whole) FROM sagdb_read WHERE subjects IS NULL) INTO _accesses, _unfound;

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
    'public.note 1', 'public.note',
    coalesce(sagdb.relation('public.note'), pg_partition_root(TG_RELID), TG_RELID),
    '{staff_id,NULL,NULL,NULL}'::text[], '{2,NULL,NULL,NULL}'::int2[]::integer[], item, _event, _moment, number,
    false)
 FROM unnest(_unfound) WITH ORDINALITY kept (item, number);
    END IF;
    -- Planned afresh each time, because the best plan depends on the size of the statement.
    IF cardinality(_accesses) > 32 THEN
        IF NOT sagdb.gave_up() THEN
BEGIN
    _set := set_config('transaction_read_only', 'on', true);
    _set := set_config('lock_timeout', '250ms', true);
            EXECUTE 'SELECT ARRAY(SELECT ROW(found.*)::sagdb.flagged FROM (WITH sagdb_numbered AS MATERIALIZED (SELECT row_number() OVER () AS _number, * FROM (SELECT coalesce(sagdb.as_integer((actor::text COLLATE "default"))::text, (actor::text COLLATE "default")) AS actor, sagdb.as_integer((actor::text COLLATE "default")) AS _actor, coalesce(sagdb.as_integer((subject::text COLLATE "default"))::text, (subject::text COLLATE "default")) AS subject, sagdb.as_integer((subject::text COLLATE "default")) AS _subject, at AS at, action AS action, source AS source, context AS context, NULL::timestamptz AS _logged_at FROM unnest($3)) access)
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
) found)' INTO _found USING _moment, _event, _accesses;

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
        IF _found IS NOT NULL THEN
            EXECUTE 'INSERT INTO sagdb.access (logged_at, writer, at, actor, subject, action, source, origin, context)
SELECT $1, (SELECT pg_current_xact_id()), at, actor, subject, action, source, ''public.note'', context
FROM (SELECT coalesce(sagdb.as_integer((actor::text COLLATE "default"))::text, (actor::text COLLATE "default")) AS actor, sagdb.as_integer((actor::text COLLATE "default")) AS _actor, coalesce(sagdb.as_integer((subject::text COLLATE "default"))::text, (subject::text COLLATE "default")) AS subject, sagdb.as_integer((subject::text COLLATE "default")) AS _subject, at AS at, action AS action, source AS source, context AS context, NULL::timestamptz AS _logged_at FROM unnest($3)) access' USING _moment, _event, _accesses;
            IF cardinality(_found) > 0 THEN
                EXECUTE 'WITH sagdb_flagged AS MATERIALIZED (
    SELECT * FROM unnest($2)

), sagdb_parked AS (
    INSERT INTO sagdb.unscreened (logged_at, access, problem)
    SELECT $1, ROW(actor, subject, at, action, source, context)::sagdb.attempt, problem
    FROM sagdb_flagged WHERE problem IS NOT NULL
)
INSERT INTO sagdb.queue (kind, ticket, cycle_id, at, actor, subject, type, rules, source, config_version, evidence)
SELECT ''seen'', sagdb.ticket_of(i.ticket_salt, c.cycle_id, f.actor, f.subject, f.type), c.cycle_id, $1, f.actor, f.subject,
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
      FROM sagdb_flagged WHERE problem IS NULL ORDER BY actor, subject, type, cardinality(rules) DESC, at) f,
     sagdb.installation i, sagdb.cycle_at($1) c
ORDER BY f.at, cardinality(f.rules) DESC, f.type' USING _moment, _found;
                GET DIAGNOSTICS _queued = ROW_COUNT;
            END IF;
            IF _queued > 0 THEN
                PERFORM sagdb.wake_worker();
            END IF;
            RETURN NULL;
        END IF;
    END IF;
    IF _accesses IS NULL THEN
        FOR _item IN EXECUTE 'SELECT to_json(sagdb_rows.*) AS whole, row_number() OVER () AS place FROM sagdb_rows' LOOP
            PERFORM sagdb.capture_row(
    'public.note 1', 'public.note',
    coalesce(sagdb.relation('public.note'), pg_partition_root(TG_RELID), TG_RELID),
    '{staff_id,NULL,NULL,NULL}'::text[], '{2,NULL,NULL,NULL}'::int2[]::integer[], _item.whole, _event, _moment, _item.place,
    false)
;
        END LOOP;
    ELSE
        PERFORM sagdb.capture(_accesses, 'public.note', _moment);
    END IF;
    RETURN NULL;
END$function$
;
