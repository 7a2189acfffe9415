CREATE OR REPLACE FUNCTION sagdb.last_access_id() RETURNS bigint LANGUAGE plpgsql STABLE SET lock_timeout = '100ms' AS $$
DECLARE
    part record;
    pages bigint;
    highest bigint;
    found_here bigint;
BEGIN
    FOR part IN
        SELECT oid::regclass AS name, pg_relation_size(oid) / current_setting('block_size')::integer AS pages
        FROM pg_class JOIN pg_inherits ON inhrelid = oid
        WHERE inhparent = 'sagdb.access'::regclass AND pg_relation_size(oid) > 0 ORDER BY relname DESC LIMIT 3
    LOOP
        pages := 1;
        LOOP
            pages := 4 * pages;
            EXECUTE format('SELECT max(access_id) FROM %s WHERE ctid >= $1', part.name)
            INTO found_here USING format('(%s,0)', greatest(0, part.pages - pages))::tid;
            EXIT WHEN found_here IS NOT NULL OR pages >= part.pages;
        END LOOP;
        highest := greatest(highest, found_here);
    END LOOP;
    RETURN highest;
EXCEPTION WHEN lock_not_available OR undefined_table THEN
    RETURN highest;
END $$;

CREATE OR REPLACE FUNCTION sagdb.access_id_margin() RETURNS bigint LANGUAGE sql STABLE RETURN 1000000000;

CREATE OR REPLACE FUNCTION sagdb.last_evidence_id() RETURNS bigint LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN greatest(
        (SELECT max(request_id) FROM sagdb.request), (SELECT max(response_id) FROM sagdb.response),
        (SELECT max(verdict_id) FROM sagdb.verdict), (SELECT max(entry_id) FROM sagdb.case_entry),
        (SELECT max(notice_id) FROM sagdb.notice), (SELECT max(delivery_id) FROM sagdb.delivery),
        (SELECT max(reply_id) FROM sagdb.reply), (SELECT max(viewing_id) FROM sagdb.viewing),
        (SELECT max(dismissal_id) FROM sagdb.dismissal), (SELECT max(dismissal_id) FROM sagdb.dismissed_lead),
        (SELECT max(move_id) FROM sagdb.unseen_move), (SELECT max(pruning_id) FROM sagdb.case_pruning),
        (SELECT max(silence_id) FROM sagdb.accepted_silence), (SELECT max(load_id) FROM sagdb.list_load));
END $$;

CREATE OR REPLACE FUNCTION sagdb.sequences_behind() RETURNS TABLE (sequence regclass, safe_from bigint) LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT name::regclass, highest + margin FROM (VALUES
        ('sagdb.evidence_id', sagdb.last_evidence_id(), 0),
        ('sagdb.access_id', sagdb.last_access_id(), sagdb.access_id_margin()),
        (pg_get_serial_sequence('sagdb.import', 'import_id'), (SELECT max(import_id) FROM sagdb.import), 0),
        (pg_get_serial_sequence('sagdb.pruning', 'pruning_id'), (SELECT max(pruning_id) FROM sagdb.pruning), 0),
        (pg_get_serial_sequence('sagdb.queue', 'entry_id'), (SELECT max(entry_id) FROM sagdb.queue), 0),
        (pg_get_serial_sequence('sagdb.unscreened', 'unscreened_id'), (SELECT max(unscreened_id) FROM sagdb.unscreened), 0),
        (pg_get_serial_sequence('sagdb.outbox', 'item_id'), (SELECT max(item_id) FROM sagdb.outbox), 0)
    ) used (name, highest, margin)
    WHERE highest > coalesce(pg_sequence_last_value(name::regclass), 0);
END;

CREATE OR REPLACE FUNCTION sagdb.sequence_faults() RETURNS SETOF sagdb.fault LANGUAGE plpgsql STABLE SET lock_timeout = '100ms' AS $$
BEGIN
    RETURN QUERY
    SELECT 'upkeep', 'fail',
           format('the sequence %s is behind its table, as after a move by logical replication', sagdb.label(sequence)),
           'run `sagdb migrate`', NULL, NULL
    FROM sagdb.sequences_behind();
EXCEPTION WHEN lock_not_available THEN
    RETURN NEXT sagdb.unchecked('upkeep', 'a table of sagdb''s');
END $$;

CREATE OR REPLACE FUNCTION sagdb.refuse_old_number() RETURNS trigger LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    highest bigint;
BEGIN
    IF TG_TABLE_NAME = 'import' THEN
        highest := (SELECT max(import_id) FROM sagdb.import);
    ELSIF TG_TABLE_NAME NOT IN ('request', 'response') THEN
        highest := sagdb.last_evidence_id();
    ELSIF current_setting('transaction_isolation') <> 'serializable' THEN
        highest := greatest((SELECT max(request_id) FROM sagdb.request), (SELECT max(response_id) FROM sagdb.response));
    END IF;
    IF highest > coalesce(pg_sequence_last_value(TG_ARGV[0]::regclass), 0) THEN
        RAISE EXCEPTION 'the sequence % is behind its table, so this would be taken for an older row', TG_ARGV[0]
            USING ERRCODE = 'object_not_in_prerequisite_state', HINT = 'have the owner run `sagdb migrate`';
    END IF;
    RETURN NULL;
END $$;

DO $$
DECLARE
    numbered record;
BEGIN
    FOR numbered IN
        SELECT unnest('{request, response, verdict, case_entry, notice, delivery, reply, viewing, dismissal, dismissed_lead,
                        unseen_move, case_pruning, accepted_silence, list_load}'::text[]) AS name, 'sagdb.evidence_id' AS sequence
        UNION ALL SELECT 'import', pg_get_serial_sequence('sagdb.import', 'import_id')
    LOOP
        EXECUTE format('CREATE TRIGGER in_order BEFORE INSERT ON sagdb.%I FOR EACH STATEMENT '
                       'EXECUTE FUNCTION sagdb.refuse_old_number(%L)', numbered.name, numbered.sequence);
    END LOOP;
END $$;

CREATE OR REPLACE FUNCTION sagdb.catch_up() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    safe_from bigint;
BEGIN
    IF TG_TABLE_NAME = 'access' THEN
        safe_from := sagdb.last_access_id() + sagdb.access_id_margin();
    ELSE
        EXECUTE format('SELECT max(%I) FROM %s', TG_ARGV[1], TG_RELID::regclass) INTO safe_from;
    END IF;
    IF safe_from IS NOT NULL THEN
        PERFORM pg_advisory_xact_lock(TG_ARGV[0]::regclass::oid::bigint);
        PERFORM setval(TG_ARGV[0], safe_from) WHERE pg_sequence_last_value(TG_ARGV[0]::regclass) IS NULL;
    END IF;
    RETURN NULL;
END $$;

CREATE TRIGGER catch_up BEFORE INSERT ON sagdb.access FOR EACH STATEMENT
WHEN (pg_sequence_last_value('sagdb.access_id') IS NULL) EXECUTE FUNCTION sagdb.catch_up('sagdb.access_id');

CREATE TRIGGER catch_up BEFORE INSERT ON sagdb.queue FOR EACH STATEMENT
WHEN (pg_sequence_last_value('sagdb.queue_entry_id_seq') IS NULL)
EXECUTE FUNCTION sagdb.catch_up('sagdb.queue_entry_id_seq', 'entry_id');

CREATE TRIGGER catch_up BEFORE INSERT ON sagdb.unscreened FOR EACH STATEMENT
WHEN (pg_sequence_last_value('sagdb.unscreened_unscreened_id_seq') IS NULL)
EXECUTE FUNCTION sagdb.catch_up('sagdb.unscreened_unscreened_id_seq', 'unscreened_id');
