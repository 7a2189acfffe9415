CREATE OR REPLACE VIEW sagdb.role_privilege (roles, privilege, objects) AS VALUES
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
