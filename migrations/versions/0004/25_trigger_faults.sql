CREATE OR REPLACE FUNCTION sagdb.guard_faults() RETURNS SETOF sagdb.fault LANGUAGE plpgsql STABLE AS $$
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
