-- Who may do what. Whatever is not listed here belongs to the schema's owner alone.

CREATE VIEW sagdb.role_privilege (roles, privilege, objects) AS VALUES
    ('{public}'::text[], 'EXECUTE ON ROUTINE',
     'sagdb.permitted, sagdb.is_permitted, sagdb.is_exempt, sagdb.shown_while_detached, sagdb.as_integer, '
     'sagdb.as_numeric, sagdb.as_uuid'),
    ('{app, user, worker, auditor}', 'USAGE ON SCHEMA', 'sagdb'),
    ('{app, user, worker, auditor}', 'EXECUTE ON ROUTINE',
     'sagdb.schema_version, sagdb.permitted_integers, sagdb.permitted_uuids, sagdb.permitted_texts, '
     'sagdb.permitted_numerics, sagdb.holds_permit'),
    ('{app, user}', 'EXECUTE ON ROUTINE',
     'sagdb.request_access, sagdb.decision, sagdb.respond, sagdb.ask, sagdb.act_as, sagdb.request_list, '
     'sagdb.allow_listed, sagdb.require_permit, sagdb.key_text'),
    ('{app}', 'EXECUTE ON ROUTINE', 'sagdb.open_link, sagdb.send_reply, sagdb.use_token, sagdb.hook_settings, sagdb.patient_view'),
    ('{worker, auditor}', 'SELECT ON',
     'sagdb.config, sagdb.latest_config, sagdb.cycle, sagdb.budget, sagdb.health, sagdb.faults, sagdb.mail, '
     'sagdb.accepted_silence, sagdb.imported_day'),
    ('{worker, auditor}', 'EXECUTE ON ROUTINE',
     'sagdb.transaction_time, sagdb.open_cycles, sagdb.claim, sagdb.queued_by_type, sagdb.backlog, sagdb.record, '
     'sagdb.observed_periods, sagdb.period_alerts, sagdb.history_version, sagdb.make_partitions_ahead, '
     'sagdb.keep_tallies, sagdb.present_faults, sagdb.copy_person_log, sagdb.has_deferred, sagdb.screen_deferred, '
     'sagdb.gate_counts, sagdb.keep_arrivals, sagdb.arrivals, sagdb.retry_mail'),
    ('{worker}', 'SELECT ON', 'sagdb.secret'),
    ('{worker}', 'EXECUTE ON ROUTINE',
     'sagdb.heartbeat, sagdb.sign_off, sagdb.tidy, sagdb.rescreen, sagdb.set_aside, sagdb.retry_set_aside, '
     'sagdb.claim_mail, sagdb.finish_mail, sagdb.make_link, sagdb.find_late_keys'),
    ('{auditor}', 'SELECT ON',
     'sagdb.dismissed_lead, sagdb.alerts, sagdb.cycles, sagdb.audits, sagdb.accesses, sagdb.rule, sagdb.alert_type, '
     'sagdb.access, sagdb.case_pruning, sagdb.pruned_row, sagdb.import, sagdb.pruning, sagdb.alert, sagdb.ledger, '
     'sagdb.request, sagdb.answer, sagdb.response, sagdb.draw, sagdb.seal, sagdb.verdict, sagdb.dismissal, '
     'sagdb.retraction, sagdb.violations, sagdb.alert_evidence, sagdb.opened_case, sagdb.cases, sagdb.viewing, '
     'sagdb.superseded, sagdb.unseen_move, sagdb.notice, sagdb.delivery, sagdb.reply, sagdb.waiting_mail, '
     'sagdb.case_entry, sagdb.case_place, sagdb.waiting_case, sagdb.case_owner, sagdb.latest_verdict, '
     'sagdb.mail_state, sagdb.notice_state, sagdb.question_state, sagdb.unwritten_digest, sagdb.waiting_lead, '
     'sagdb.list_load, sagdb.feed_file'),
    ('{auditor}', 'EXECUTE ON ROUTINE',
     'sagdb.deciding_cycle, sagdb.end_cycle_now, sagdb.lock_for_close, sagdb.begin_close, sagdb.store_draw, '
     'sagdb.store_seal, sagdb.record_verdict, sagdb.actor_name, sagdb.subject_name, sagdb.subject_key, '
     'sagdb.same_subjects, sagdb.explain, sagdb.raises_nothing, sagdb.open_case, sagdb.own_actors, '
     'sagdb.spelled_actor, sagdb.accesses_of, sagdb.find_people, sagdb.record_viewing, sagdb.mend_person_log, '
     'sagdb.search_words, sagdb.tallies, sagdb.log_version, sagdb.dismiss_lead, sagdb.is_named, sagdb.receipt, '
     'sagdb.write_digest, sagdb.officer, sagdb.add_entry, sagdb.ask_about, sagdb.question_held_for, '
     'sagdb.cycles_to_search, sagdb.keep_leads, sagdb.leads_for_digest')
-- A table that is protected by an expression has two compiled functions: one that its policy calls as the reader,
-- and one that this calls as the owner.
UNION ALL
SELECT CASE WHEN prosecdef THEN '{app, user, worker, auditor}'::text[] ELSE '{public}' END, 'EXECUTE ON ROUTINE',
       'sagdb.' || proname COLLATE "default"
FROM pg_proc WHERE pronamespace = 'sagdb'::regnamespace AND proname ~ '^protect_[0-9a-f]{12}';

-- sagdb.role_privilege with one row for each object. A routine's name stands for all its overloads, and `target` names
-- one of them as GRANT takes it.
CREATE VIEW sagdb.offered_privilege AS
SELECT r.roles, r.privilege, object, coalesce(p.oid::regprocedure::text, object) AS target
FROM sagdb.role_privilege r CROSS JOIN string_to_table(r.objects, ', ') object
LEFT JOIN pg_proc p ON r.privilege = 'EXECUTE ON ROUTINE' AND p.pronamespace = 'sagdb'::regnamespace
                   AND p.proname = substr(object, 7)::name;

CREATE VIEW sagdb.role_holder AS
SELECT substr(p.proname, 6)::text COLLATE "default" AS role, pg_get_userbyid(a.grantee) AS holder
FROM pg_proc p, aclexplode(p.proacl) a
WHERE p.pronamespace = 'sagdb'::regnamespace AND p.proname ~ '^role_' AND a.grantee NOT IN (0, p.proowner);

-- Give a database role exactly these of sagdb's roles.
CREATE FUNCTION sagdb.set_roles(holder name, wanted text[]) RETURNS void LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    item record;
BEGIN
    FOR item IN
        SELECT roles, privilege, string_agg(target, ', ') AS objects FROM sagdb.offered_privilege GROUP BY 1, 2
    LOOP
        EXECUTE format(CASE WHEN item.roles && wanted THEN 'GRANT %s %s TO %I' ELSE 'REVOKE %s %s FROM %I' END,
                       item.privilege, item.objects, holder);
    END LOOP;
    FOR item IN SELECT unnest('{app, user, worker, auditor}'::text[]) AS role LOOP
        EXECUTE format(CASE WHEN item.role = ANY (wanted) THEN 'GRANT EXECUTE ON FUNCTION sagdb.%I() TO %I'
                            ELSE 'REVOKE EXECUTE ON FUNCTION sagdb.%I() FROM %I' END, 'role_' || item.role, holder);
    END LOOP;
END $$;

DO $$
BEGIN
    PERFORM sagdb.make_private(oid::regclass) FROM pg_class
    WHERE relnamespace = 'sagdb'::regnamespace AND relkind IN ('r', 'p', 'v', 'S');
    PERFORM sagdb.make_private(oid::regprocedure) FROM pg_proc WHERE pronamespace = 'sagdb'::regnamespace;
END $$;

GRANT EXECUTE ON FUNCTION
    sagdb.permitted(anyarray), sagdb.permitted(anyarray, text), sagdb.is_permitted(text), sagdb.is_permitted(text, text),
    sagdb.is_exempt, sagdb.shown_while_detached, sagdb.as_integer, sagdb.as_numeric, sagdb.as_uuid TO PUBLIC;
