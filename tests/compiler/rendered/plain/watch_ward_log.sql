CREATE OR REPLACE FUNCTION sagdb.watch_93902f4afb6c()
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
        _unseen := sagdb.unseen_by_row(TG_RELID, 'sagdb_watch_695a0f776ced_insert');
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
    -- Planned afresh each time, because the best plan depends on the size of the statement.
    IF EXISTS (SELECT FROM sagdb_rows OFFSET 32) THEN
        IF NOT sagdb.gave_up() THEN
BEGIN
    _set := set_config('transaction_read_only', 'on', true);
    _set := set_config('lock_timeout', '250ms', true);
            EXECUTE _only || 'SELECT ARRAY(SELECT ROW(found.*)::sagdb.flagged FROM (SELECT access.actor, access.subject, access.at, access.action, access.source, access.context, access._logged_at, CASE WHEN access._actor IS NULL THEN ''invalid actor''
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
FROM (SELECT ("staff_id"::text COLLATE "default") AS actor, "staff_id" AS _actor, ("patient_id"::text COLLATE "default") AS subject, "patient_id" AS _subject, $1 AS at, $2 AS action, ''watch''::text AS source, NULL::jsonb AS context, NULL::timestamptz AS _logged_at FROM sagdb_rows AS "ward_log") access LEFT JOIN "public"."staff" actor ON actor."staff_id" = access._actor
LEFT JOIN "public"."patient" subject ON subject."patient_id" = access._subject

WHERE CASE WHEN (actor."staff_id" IS NULL OR subject."patient_id" IS NULL) THEN true WHEN (
sagdb.same_name(actor.last_name, subject.last_name)
) OR (
subject.vip
) THEN (false) IS NOT TRUE END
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
            EXECUTE _only || 'INSERT INTO sagdb.access (logged_at, writer, at, actor, subject, action, source, origin, context)
SELECT $1, (SELECT pg_current_xact_id()), at, actor, subject, action, source, ''public.ward_log'', context
FROM (SELECT ("staff_id"::text COLLATE "default") AS actor, "staff_id" AS _actor, ("patient_id"::text COLLATE "default") AS subject, "patient_id" AS _subject, $1 AS at, $2 AS action, ''watch''::text AS source, NULL::jsonb AS context, NULL::timestamptz AS _logged_at FROM sagdb_rows AS "ward_log") access' USING _moment, _event, _accesses;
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

    BEGIN
IF _only <> '' THEN
    EXECUTE _only || 'SELECT q.* FROM (SELECT $1 AS _moment, $2 AS _event) sagdb_given, LATERAL (SELECT ARRAY(SELECT ROW("staff_id"::text, "patient_id"::text, _moment, _event, ''watch'',
                 NULL::jsonb)::sagdb.attempt
      FROM sagdb_rows AS "ward_log")) q'
    INTO _accesses USING _moment, _event;
ELSE
    SELECT ARRAY(SELECT ROW("staff_id"::text, "patient_id"::text, _moment, _event, 'watch',
                 NULL::jsonb)::sagdb.attempt
      FROM sagdb_rows AS "ward_log") INTO _accesses;
END IF;

    EXCEPTION WHEN OTHERS OR assert_failure THEN
        NULL;
    END;
    IF _accesses IS NULL THEN
        FOR _item IN EXECUTE _only || 'SELECT to_json(sagdb_rows.*) AS whole, row_number() OVER () AS place FROM sagdb_rows' LOOP
            PERFORM sagdb.capture_row(
    NULL, 'public.ward_log',
    coalesce(sagdb.relation('public.ward_log'), pg_partition_root(TG_RELID), TG_RELID),
    '{staff_id,patient_id,NULL,NULL}'::text[], '{1,2,NULL,NULL}'::int2[]::integer[], _item.whole, _event, _moment, _item.place,
    false)
;
        END LOOP;
    ELSE
        PERFORM sagdb.capture(_accesses, 'public.ward_log', _moment);
    END IF;
    RETURN NULL;
END$function$
;
