-- The comparison, for triggers: those on watched tables, and those that guard the evidence.

-- Every trigger that the watches call for. `anchor` is the table to create it on: a partition gets a copy of its root's
-- trigger, while a child by inheritance needs one of its own. `may_rest` marks the copies that may be disabled, because
-- a statement trigger does their work (see 26_partition_faults.sql).
CREATE FUNCTION sagdb.wanted_triggers(wanted jsonb)
RETURNS TABLE (relation oid, anchor oid, name text, function text, event text, by_row boolean, may_rest boolean)
LANGUAGE sql STABLE ROWS 10
BEGIN ATOMIC
    SELECT member, CASE WHEN c.relispartition THEN root ELSE member END, format('sagdb_%s_%s', w.function, e.event),
           w.function, e.event, w.by_row, w.in_bulk IS NOT NULL AND c.relkind = 'r' AND member <> root
    FROM jsonb_to_recordset(wanted -> 'watches') w ("table" text, function text, in_bulk text, by_row boolean, events text[]),
         sagdb.relation(w."table") root, sagdb.family(root) member, pg_class c, unnest(w.events) e (event)
    WHERE c.oid = member AND (w.by_row OR member = root);
END;

CREATE FUNCTION sagdb.trigger_statement(name text, relation oid, function text, event text, by_row boolean) RETURNS text
LANGUAGE sql STABLE
RETURN format('CREATE OR REPLACE TRIGGER %I AFTER %s ON %s %s EXECUTE FUNCTION sagdb.%I()',
              name, upper(event COLLATE "C"), sagdb.label(relation),
              CASE WHEN by_row THEN 'FOR EACH ROW'
                   ELSE format('REFERENCING %s TABLE AS sagdb_rows FOR EACH STATEMENT',
                               CASE event WHEN 'delete' THEN 'OLD' ELSE 'NEW' END) END, function) COLLATE "default";

-- Whether a trigger is as sagdb.trigger_statement would make it. pg_trigger.tgtype is a sum of bits: FOR EACH ROW 1,
-- BEFORE 2, INSERT 4, DELETE 8, UPDATE 16 and TRUNCATE 32. In tgenabled, O is enabled and A is ENABLE ALWAYS.
CREATE FUNCTION sagdb.is_intact(t pg_trigger, function text, event text, by_row boolean) RETURNS boolean LANGUAGE sql STABLE
RETURN coalesce(
    t.tgfoid = to_regproc('sagdb.' || function) AND t.tgqual IS NULL AND cardinality(t.tgattr::int2[]) = 0 AND t.tgnargs = 0
    AND t.tgtype = by_row::integer + CASE event WHEN 'insert' THEN 4 WHEN 'delete' THEN 8 ELSE 16 END
    AND (by_row OR 'sagdb_rows' = CASE event WHEN 'delete' THEN t.tgoldtable ELSE t.tgnewtable END), false);

CREATE FUNCTION sagdb.trigger_faults(wanted jsonb) RETURNS SETOF sagdb.fault LANGUAGE plpgsql STABLE AS $$
DECLARE
    in_bulk text[] := array_remove(ARRAY(SELECT jsonb_array_elements(wanted -> 'watches') ->> 'in_bulk'), NULL);
    functions text[] := ARRAY(SELECT jsonb_array_elements(wanted -> 'watches') ->> 'function') || in_bulk;
BEGIN
    RETURN QUERY
    SELECT 'triggers', 'fail',
           CASE WHEN root IS NULL THEN format('the watched table %s is gone', w."table")
                ELSE format('%s has gained a parent or a child, so some of its rows go unseen', w."table") END,
           CASE WHEN root IS NULL THEN 'mend the [[watch]] entry, then ' ELSE '' END || sagdb.by_apply(), NULL, NULL
    FROM jsonb_to_recordset(wanted -> 'watches') w ("table" text, by_row boolean, in_bulk text), sagdb.relation(w."table") root
    WHERE root IS NULL OR w.in_bulk IS NOT NULL AND pg_partition_root(root) IS DISTINCT FROM root OR NOT w.by_row AND (
        EXISTS (SELECT FROM pg_class WHERE oid = root AND relkind = 'p')
        OR EXISTS (SELECT FROM pg_inherits WHERE inhrelid = root) OR (SELECT count(*) FROM sagdb.family(root)) > 1);

    -- Dropping a function takes its triggers along, even from tables that this role does not own.
    RETURN QUERY
    SELECT 'triggers', 'warn', format('%s is watched in a way that the configuration does not name', t.tables),
           sagdb.by_apply(), 'stop watching ' || t.tables, format('DROP FUNCTION sagdb.%I() CASCADE', p.proname)
    FROM pg_proc p, LATERAL (
        SELECT coalesce(string_agg(DISTINCT sagdb.label(tgrelid), ', '), 'a table that is gone') AS tables
        FROM pg_trigger WHERE tgfoid = p.oid AND tgparentid = 0) t
    WHERE p.pronamespace = 'sagdb'::regnamespace AND p.proname ~ '^watch_' AND p.proname <> ALL (functions)
      AND NOT coalesce(wanted -> 'kept' ? p.proname, false)
    ORDER BY t.tables;

    -- Triggers that no watch calls for. A statement trigger left on a detached partition does nothing, so its status is
    -- `ok`.
    RETURN QUERY
    SELECT 'triggers', CASE WHEN p.proname = ANY (in_bulk) AND pg_partition_root(c.oid) IS NULL THEN 'ok' ELSE 'warn' END,
           format('%s has the trigger %I, which no [[watch]] calls for', label, t.tgname),
           CASE WHEN owned THEN sagdb.by_apply() ELSE statement END,
           CASE WHEN owned THEN 'stop watching ' || label END, CASE WHEN owned THEN statement END
    FROM pg_trigger t JOIN pg_proc p ON p.oid = t.tgfoid JOIN pg_class c ON c.oid = t.tgrelid,
         sagdb.label(c.oid) label, pg_has_role(c.relowner, 'USAGE') owned,
         format('DROP TRIGGER %I ON %s', t.tgname, label) statement
    WHERE p.pronamespace = 'sagdb'::regnamespace AND p.proname = ANY (functions) AND t.tgparentid = 0
      AND (t.tgrelid, t.tgname::text) NOT IN (SELECT w.relation, w.name FROM sagdb.wanted_triggers(wanted) w
                                              UNION ALL SELECT b.relation, b.name FROM sagdb.bulk_triggers(wanted) b)
    ORDER BY label, t.tgname;

    RETURN QUERY
    SELECT 'triggers', 'fail',
           format(CASE WHEN t.oid IS NULL THEN 'the trigger for %ss on %s is missing'
                       WHEN intact THEN 'the trigger for %ss on %s is disabled'
                       ELSE 'the trigger for %ss on %s was changed' END, w.event, label),
           sagdb.by_apply(),
           CASE WHEN t.oid IS NULL THEN format('watch %ss on %s', w.event, label)
                WHEN intact THEN 'enable the trigger on ' || label ELSE 'restore the trigger on ' || label END,
           CASE WHEN intact AND pg_has_role(c.relowner, 'USAGE')
                THEN format('ALTER TABLE %s ENABLE TRIGGER %I', label, w.name)
                ELSE sagdb.trigger_statement(w.name, w.anchor, w.function, w.event, w.by_row) END
    FROM sagdb.wanted_triggers(wanted) w JOIN pg_class c ON c.oid = w.relation
    LEFT JOIN pg_trigger t ON t.tgrelid = w.relation AND t.tgname = w.name::name,
    LATERAL (SELECT sagdb.label(w.relation) AS label, sagdb.is_intact(t, w.function, w.event, w.by_row) AS intact) seen
    WHERE (NOT intact AND w.relation = w.anchor) OR (intact AND t.tgenabled NOT IN ('O', 'A') AND NOT w.may_rest)
    ORDER BY label, w.event;

    RETURN QUERY SELECT * FROM sagdb.partition_faults(wanted);

    -- Logical replication fires only triggers that are set to ENABLE ALWAYS. The same goes for any session with
    -- session_replication_role = replica.
    RETURN QUERY
    SELECT DISTINCT 'triggers', 'fail',
           format('a subscription fills %s, and its rows fire no trigger', sagdb.label(w.relation)),
           CASE WHEN w.by_row THEN format('ALTER TABLE %s ENABLE ALWAYS TRIGGER %I', sagdb.label(w.relation), w.name)
                ELSE sagdb.by_apply() END, NULL, NULL
    FROM sagdb.wanted_triggers(wanted) w JOIN pg_trigger t ON t.tgrelid = w.relation AND t.tgname = w.name::name
    WHERE EXISTS (SELECT FROM pg_subscription_rel s WHERE s.srrelid IN (w.relation, w.anchor))
      AND NOT (w.by_row AND t.tgenabled = 'A');

    RETURN QUERY
    SELECT 'triggers', 'warn',
           format('%s has session_replication_role = replica, so what it writes to a watched table goes unseen', who),
           format('ALTER %s RESET session_replication_role', who), NULL, NULL
    FROM pg_db_role_setting s, LATERAL (SELECT CASE
        WHEN s.setrole = 0 AND s.setdatabase <> 0 THEN format('DATABASE %I', current_database())
        ELSE 'ROLE ' || CASE s.setrole WHEN 0 THEN 'ALL' ELSE s.setrole::regrole::text END
             || CASE s.setdatabase WHEN 0 THEN '' ELSE format(' IN DATABASE %I', current_database()) END
        END COLLATE "default" AS who) named
    WHERE s.setdatabase IN (0, (SELECT oid FROM pg_database WHERE datname = current_database()))
      AND EXISTS (SELECT FROM unnest(s.setconfig) setting WHERE setting ~* '^session_replication_role=replica$')
      AND EXISTS (SELECT FROM sagdb.wanted_triggers(wanted) w
                  JOIN pg_trigger t ON t.tgrelid = w.relation AND t.tgname = w.name::name WHERE t.tgenabled = 'O');
END $$;

CREATE FUNCTION sagdb.guard_faults() RETURNS SETOF sagdb.fault LANGUAGE plpgsql STABLE AS $$
DECLARE
    -- The bits of pg_trigger.tgtype.
    each_row CONSTANT integer := 1;
    fires_before CONSTANT integer := 2;
    on_delete CONSTANT integer := 8;
    on_update CONSTANT integer := 16;
    on_truncate CONSTANT integer := 32;
BEGIN
    RETURN QUERY
    SELECT 'triggers', 'fail', format('the append-only guard on %s is missing, changed or disabled', label),
           sagdb.by_apply() || ', then `sagdb verify`',
           format('restore the append-only guard on %s; check the evidence with `sagdb verify`', label),
           format('CREATE OR REPLACE TRIGGER %I BEFORE %s EXECUTE FUNCTION sagdb.refuse_change()',
                  g.name, format(g.definition, label))
    FROM (VALUES
        ('append_only', fires_before + on_update + on_delete + on_truncate,
         'UPDATE OR DELETE OR TRUNCATE ON %s FOR EACH STATEMENT',
         '{installation, config, rule, alert_type, secret, import, access, past_alert, pruning, alert, ledger, '
         'request, answer, response, dismissal, retraction, seal, draw, verdict, alert_evidence, opened_case, viewing, '
         'unseen_move, notice, delivery, reply, case_entry, superseded, dismissed_lead, case_pruning, pruned_row, '
         'accepted_silence, list_load}'::text[]),
        ('append_only', fires_before + on_delete + on_truncate,
         'DELETE OR TRUNCATE ON %s FOR EACH STATEMENT', '{cycle, budget}'),
        ('final_when_closed', fires_before + on_update + each_row,
         'UPDATE ON %s FOR EACH ROW WHEN (OLD.closed_at IS NOT NULL)', '{cycle}')
    ) g (name, kind, definition, tables), unnest(g.tables) guarded,
         sagdb.family(sagdb.relation('sagdb.' || guarded)) member, sagdb.label(member) label
    WHERE NOT EXISTS (
        SELECT FROM pg_trigger t
        WHERE t.tgrelid = member AND t.tgname = g.name::name AND t.tgfoid = 'sagdb.refuse_change'::regproc
          AND t.tgtype = g.kind AND t.tgenabled IN ('O', 'A') AND cardinality(t.tgattr::int2[]) = 0
          AND (t.tgqual IS NULL) = (g.name = 'append_only'))
    ORDER BY label;
END $$;
