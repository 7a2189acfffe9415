-- The auditors' views.

CREATE VIEW sagdb.alerts AS
SELECT every_alert.ticket, cycle_id, actor, subject, type, rules, raised_at, signal,
       (SELECT CASE bool_or(r.proceed) WHEN true THEN 'proceed' WHEN false THEN 'quit' END
        FROM sagdb.response r WHERE r.ticket = every_alert.ticket) AS response,
       audit_probability, audit_cost, source, basis, outcome, policy, config_version, decided_at,
       every_alert.ticket IN (SELECT unnest(tickets) FROM sagdb.retraction) AS retracted
FROM (
    SELECT ticket, cycle_id, actor, subject, type, rules, raised_at, signal, audit_probability, audit_cost,
           source, basis, outcome, policy, config_version, decided_at
    FROM sagdb.alert
    UNION ALL
    (SELECT DISTINCT ON (c.deciding, q.actor, q.subject, q.type)
            q.ticket, c.deciding, q.actor COLLATE "C", q.subject COLLATE "C", q.type, q.rules, q.at, NULL, NULL,
            (SELECT t.audit_cost FROM sagdb.alert_type t WHERE t.version = q.config_version AND t.name = q.type),
            q.source, NULL, NULL, NULL, q.config_version, NULL
     FROM sagdb.queue q
     JOIN (SELECT cycle_id, sagdb.deciding_cycle(cycle_id) AS deciding FROM sagdb.queue GROUP BY cycle_id) c
         USING (cycle_id)
     WHERE q.kind IN ('request', 'seen')
       AND NOT EXISTS (SELECT FROM sagdb.alert a WHERE a.ticket = q.ticket)
       AND NOT EXISTS (SELECT FROM sagdb.alert a
                       WHERE a.cycle_id = c.deciding AND a.actor = q.actor AND a.subject = q.subject AND a.type = q.type)
       AND CASE WHEN (SELECT bool_or(f.quiet IS NOT NULL OR f.cleared IS NOT NULL) FROM sagdb.config f) OR EXISTS (
                    SELECT FROM sagdb.alert a WHERE a.cycle_id = c.deciding AND a.actor = q.actor AND a.subject = q.subject)
                THEN NOT sagdb.raises_nothing(c.deciding, q) ELSE true END
     ORDER BY c.deciding, q.actor, q.subject, q.type, q.entry_id)
) every_alert;

CREATE VIEW sagdb.cycles AS
SELECT c.cycle_id, c.starts_at, c.ends_at, c.closed_at, c.budget, c.reserve, b.remaining, b.alerts,
       c.config_version, c.commitment,
       CASE WHEN c.closed_at IS NOT NULL THEN encode(k.secret, 'hex') END AS secret, s.seal,
       (SELECT min(p.logged_at) FROM sagdb.case_pruning p WHERE p.cycle_id = c.cycle_id) AS pruned_at
FROM sagdb.cycle c
LEFT JOIN sagdb.budget b USING (cycle_id)
LEFT JOIN sagdb.secret k USING (cycle_id)
LEFT JOIN sagdb.seal s USING (cycle_id);

CREATE VIEW sagdb.audits AS
SELECT d.ticket, d.cycle_id, a.actor, a.subject, a.type, d.probability, v.verdict,
       v.note, coalesce(v.reviewer, v.db_user) AS reviewed_by, v.logged_at AS reviewed_at,
       d.ticket IN (SELECT unnest(tickets) FROM sagdb.retraction) AS retracted
FROM sagdb.draw d
JOIN sagdb.alert a USING (ticket)
LEFT JOIN LATERAL (SELECT * FROM sagdb.latest_verdict WHERE ticket = d.ticket LIMIT 1) v ON true
WHERE d.drawn;

-- All that takes a verdict: the audits, and the cases that someone opened, whose type is `opened`.
CREATE VIEW sagdb.cases AS
SELECT d.ticket, d.cycle_id, d.actor, d.subject, d.type, d.probability, d.verdict, d.note, d.reviewed_by, d.reviewed_at,
       d.retracted, t.auditor_missed, NULL AS reason, NULL AS opened_by, a.raised_at AS opened_at,
       e.ticket IS NOT NULL AS names_kept, e.actor_name AS kept_actor_name, e.subject_name AS kept_subject_name
FROM sagdb.audits d JOIN sagdb.alert a USING (ticket) LEFT JOIN sagdb.alert_evidence e USING (ticket)
LEFT JOIN sagdb.alert_type t ON t.version = a.config_version AND t.name = a.type
UNION ALL
SELECT c.ticket, c.cycle_id, c.actor, c.subject, 'opened', NULL, v.verdict, v.note, coalesce(v.reviewer, v.db_user), v.logged_at,
       false, NULL, c.reason, c.db_user, c.logged_at, true, c.actor_name, c.subject_name
FROM sagdb.opened_case c LEFT JOIN LATERAL (SELECT * FROM sagdb.latest_verdict WHERE ticket = c.ticket LIMIT 1) v ON true;

-- The cases whose verdict is now `violation`. Rules may read it.
CREATE VIEW sagdb.violations AS
SELECT v.ticket, a.actor, a.subject, v.logged_at AS judged_at
FROM sagdb.latest_verdict v, LATERAL (
    SELECT actor, subject FROM sagdb.alert WHERE ticket = v.ticket
    UNION ALL SELECT actor, subject FROM sagdb.opened_case WHERE ticket = v.ticket LIMIT 1) a
WHERE v.verdict = 'violation';

-- The leads that nobody has dismissed or opened a case on, as sagdb/leads/handling.py judges that.
CREATE VIEW sagdb.waiting_lead AS
SELECT l.lead, l.cycle_id, l.kind, l.day, l.found_at
FROM sagdb.found_lead l JOIN sagdb.cycle y USING (cycle_id) JOIN sagdb.config f ON f.version = y.config_version,
     LATERAL (SELECT (l.day + f.starts) AT TIME ZONE f.timezone, (l.day + 1 + f.starts) AT TIME ZONE f.timezone) day (since, until)
WHERE l.stands
  AND NOT EXISTS (SELECT FROM sagdb.dismissed_lead d WHERE (d.kind, d.key, d.day) = (l.kind, l.key, l.day) AND l.score < 1.5 * d.score)
  AND NOT EXISTS (
      SELECT FROM sagdb.opened_case c, LATERAL (SELECT c.actor COLLATE "default", c.subject COLLATE "default") pair (actor, subject)
      WHERE c.logged_at >= since AND CASE
          WHEN CASE l.kind WHEN 'readers' THEN l.key = ANY (sagdb.same_subjects(pair.subject)) ELSE l.key = pair.actor END
          THEN EXISTS (SELECT FROM sagdb.accesses_of('subject', sagdb.same_subjects(pair.subject), since, until, 1, others => ARRAY[pair.actor]))
      END);

-- Without superseded rows and those of retracted imports, and with those that wait to be screened.
CREATE VIEW sagdb.accesses AS
SELECT actor, subject, at, action, source, origin, context, logged_at FROM sagdb.access a
WHERE NOT EXISTS (SELECT FROM sagdb.superseded s WHERE s.access_id = a.access_id)
  AND CASE WHEN source <> 'import' THEN true
           WHEN import_id IS NOT NULL THEN import_id NOT IN (SELECT import_id FROM sagdb.retraction)
           ELSE (logged_at, writer, origin) NOT IN (SELECT r.logged_at, r.writer, r.origin FROM sagdb.import_retracted r)
      END
UNION ALL
SELECT actor, subject, at, action, source, origin, context, logged_at FROM sagdb.deferred_access;
CREATE TRIGGER append_only INSTEAD OF UPDATE OR DELETE ON sagdb.accesses FOR EACH ROW EXECUTE FUNCTION sagdb.refuse_change();

-- How what is installed differs from what should be. Reading it makes the comparison.
CREATE VIEW sagdb.faults AS SELECT area, status, detail, mend FROM sagdb.present_faults();

-- One row on how sagdb is doing. It shows no key and no probability, so a monitor may read it. The comparison is run
-- only for a query that names `faults` or `cautions`. `backlog` counts those of the unscreened accesses that have not
-- failed, and only wait for the worker. `mail_failed` and `notices_dropped` count the last 7 days.
CREATE VIEW sagdb.health AS
SELECT w.workers, w.heartbeat_age, q.queued, q.queue_age, q.set_aside, u.unscreened + d.backlog AS unscreened,
       ARRAY(SELECT DISTINCT unnest(faults) FROM sagdb.unscreened ORDER BY 1) AS failing_rules,
       coalesce(f.faults, '{}') AS faults, coalesce(f.cautions, '{}') AS cautions, d.backlog, d.backlog_age,
       m.mail_waiting, m.mail_age, e.mail_failed, e.notices_dropped
FROM (SELECT count(*) FILTER (WHERE seen_at > clock_timestamp() - interval '10 seconds') AS workers,
             date_part('epoch', clock_timestamp() - max(seen_at)) AS heartbeat_age
      FROM sagdb.worker) w,
     (SELECT count(DISTINCT ticket) FILTER (WHERE set_aside IS NULL) AS queued,
             date_part('epoch', sagdb.transaction_time() - min(at) FILTER (WHERE set_aside IS NULL)) AS queue_age,
             count(DISTINCT ticket) FILTER (WHERE set_aside IS NOT NULL) AS set_aside
      FROM sagdb.queue) q,
     (SELECT coalesce(sum(waiting), 0) AS backlog,
             date_part('epoch', sagdb.transaction_time() - min(logged_at)) AS backlog_age
      FROM sagdb.deferred) d,
     (SELECT count(*) AS mail_waiting, date_part('epoch', sagdb.transaction_time() - min(ready_at)) AS mail_age
      FROM sagdb.waiting_mail WHERE ready_at <= sagdb.transaction_time()) m,
     -- Schema 0003 stored a digest that only some of its recipients got as sent, with a cause.
     (SELECT count(DISTINCT mail_id) FILTER (WHERE state = 'failed' OR state = 'sent' AND cause IS NOT NULL) AS mail_failed,
             count(*) FILTER (WHERE state = 'dropped') AS notices_dropped
      FROM sagdb.mail_state WHERE state <> 'waiting' AND at > sagdb.transaction_time() - interval '7 days') e,
     (SELECT count(*) AS unscreened FROM sagdb.unscreened) u
LEFT JOIN (SELECT array_agg(detail) FILTER (WHERE status = 'fail') AS faults,
                  array_agg(detail) FILTER (WHERE status = 'warn') AS cautions
           FROM sagdb.faults) f ON true;
