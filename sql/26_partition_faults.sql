-- Watching a partitioned table's inserts a statement at a time, and the comparison for that.
--
-- A statement trigger sees all the rows of a statement that names its table, and no others. A row trigger is slow, but
-- a new partition inherits it. So the table has both: every member that `apply` has met gets a statement trigger, and
-- has its copy of the row trigger switched off. A newer partition is watched a row at a time, and the statement
-- triggers above it leave its rows out.
--
-- Updates and deletes stay with row triggers, because a statement trigger is not reliably told of a row that MERGE moves
-- to another partition.

-- An SQL condition that picks a statement's rows that no row trigger has seen; NULL if that is all of them. The row
-- trigger lists the partitions for which it has fired in the setting sagdb.by_row. Anyone can write a setting, so a
-- listed partition counts only if it belongs to this table and its row trigger is enabled.
CREATE FUNCTION sagdb.unseen_by_row(named oid, row_trigger name) RETURNS text LANGUAGE plpgsql STABLE
-- The bounds are printed here and read by the caller, so they must mean the same under any settings.
SET DateStyle = 'ISO' SET IntervalStyle = iso_8601 SET extra_float_digits = 3 AS $$
BEGIN
    RETURN (
        SELECT string_agg(format('(%s) IS NOT TRUE', coalesce(pg_get_partition_constraintdef(fired), 'true')), ' AND ')
        FROM unnest(string_to_array(btrim(current_setting('sagdb.by_row')), ' ')::oid[]) fired
        WHERE pg_partition_root(fired) = pg_partition_root(named) AND fired <> pg_partition_root(named)
          AND NOT EXISTS (SELECT FROM pg_class WHERE oid = fired AND relkind = 'p')
          AND NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = fired AND tgname = row_trigger AND tgenabled NOT IN ('O', 'A')));
END $$;

-- Each member of such a table. `state` is that of its statement trigger: sound, missing, changed or disabled.
-- `row_state` is pg_trigger.tgenabled for its row trigger, which only a member's owner can switch off.
CREATE FUNCTION sagdb.bulk_triggers(wanted jsonb)
RETURNS TABLE (root text, relation oid, kind "char", owned boolean, function text, name text, state text,
               row_name text, row_state "char")
LANGUAGE sql STABLE ROWS 10
BEGIN ATOMIC
    SELECT w."table", member, c.relkind, pg_has_role(c.relowner, 'USAGE'), w.in_bulk, n.whole, CASE
               WHEN t.oid IS NULL THEN 'missing'
               WHEN NOT sagdb.is_intact(t, w.in_bulk, 'insert', false) THEN 'changed'
               WHEN t.tgenabled NOT IN ('O', 'A') THEN 'disabled' ELSE 'sound' END,
           n.by_row, (SELECT tgenabled FROM pg_trigger WHERE tgrelid = member AND tgname = n.by_row::name)
    FROM jsonb_to_recordset(wanted -> 'watches') w ("table" text, function text, in_bulk text)
    CROSS JOIN sagdb.family(CASE WHEN w.in_bulk IS NOT NULL THEN sagdb.relation(w."table") END) member
    JOIN pg_class c ON c.oid = member
    CROSS JOIN LATERAL (VALUES (format('sagdb_%s_insert', w.in_bulk), format('sagdb_%s_insert', w.function))) n (whole, by_row)
    LEFT JOIN pg_trigger t ON t.tgrelid = member AND t.tgname = n.whole::name;
END;

CREATE FUNCTION sagdb.add_bulk_triggers(watch jsonb) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    b record;
BEGIN
    FOR b IN SELECT * FROM sagdb.bulk_triggers(jsonb_build_object('watches', jsonb_build_array(watch))) LOOP
        IF b.state <> 'sound' AND (b.owned OR b.row_state NOT IN ('O', 'A')) THEN
            EXECUTE sagdb.trigger_statement(b.name, b.relation, b.function, 'insert', false);
        END IF;
        -- Switch the row trigger off, unless it is set to ENABLE ALWAYS. Replication needs that one, as it fires no
        -- statement trigger.
        IF b.kind = 'r' AND b.owned AND b.row_state = 'O' THEN
            EXECUTE format('ALTER TABLE ONLY %s DISABLE TRIGGER %I', sagdb.label(b.relation), b.row_name);
        END IF;
    END LOOP;
END $$;

-- A row with the status `ok` is no fault: `apply` can make something faster, but every access is seen.
CREATE FUNCTION sagdb.partition_faults(wanted jsonb) RETURNS SETOF sagdb.fault LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF NOT wanted @? '$.watches[*].in_bulk ? (@ != null)' THEN
        RETURN;
    END IF;
    RETURN QUERY
    WITH member AS MATERIALIZED (SELECT * FROM sagdb.bulk_triggers(wanted))
    SELECT 'triggers', 'fail', format('the trigger for inserts on %s is %s', sagdb.label(m.relation), m.state),
           sagdb.by_apply(), 'restore the trigger on ' || sagdb.label(m.relation), NULL
    FROM member m
    WHERE m.state <> 'sound' AND EXISTS (
        SELECT FROM sagdb.family(m.relation) below JOIN pg_trigger t ON t.tgrelid = below AND t.tgname = m.row_name::name
        WHERE t.tgenabled NOT IN ('O', 'A'))
    UNION ALL
    SELECT 'triggers', 'fail',
           format('%s has gained the foreign partition %s, and an insert that is routed to it fails', m.root,
                  sagdb.label(m.relation)), sagdb.by_apply(), NULL, NULL
    FROM member m WHERE m.kind = 'f'
    UNION ALL
    SELECT 'triggers', 'ok',
           format('%s partitions of %s are watched a row at a time, which is slower', slow.partitions, w.entry ->> 'table'),
           sagdb.by_apply(), format('watch the partitions of %s a statement at a time', w.entry ->> 'table'),
           format('SELECT sagdb.add_bulk_triggers(%L)', w.entry)
    FROM jsonb_array_elements(wanted -> 'watches') w (entry), LATERAL (
        SELECT count(*) AS members, count(*) FILTER (WHERE m.kind = 'r') AS partitions FROM member m
        WHERE m.function = w.entry ->> 'in_bulk' AND (m.owned OR m.state <> 'sound' AND m.row_state NOT IN ('O', 'A')) AND (
            m.state <> 'sound' OR CASE m.kind WHEN 'r' THEN coalesce(m.row_state, 'O') = 'O'
                                              ELSE coalesce(m.row_state, 'D') NOT IN ('O', 'A') END)) slow
    WHERE slow.members > 0;
END $$;
