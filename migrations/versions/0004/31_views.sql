CREATE OR REPLACE VIEW sagdb.audits AS
SELECT d.ticket, d.cycle_id, a.actor, a.subject, a.type, d.probability, v.verdict,
       v.note, coalesce(v.reviewer, v.db_user) AS reviewed_by, v.logged_at AS reviewed_at,
       d.ticket IN (SELECT unnest(tickets) FROM sagdb.retraction) AS retracted
FROM sagdb.draw d
JOIN sagdb.alert a USING (ticket)
LEFT JOIN LATERAL (SELECT * FROM sagdb.latest_verdict WHERE ticket = d.ticket LIMIT 1) v ON true
WHERE d.drawn;

CREATE OR REPLACE VIEW sagdb.cases AS
SELECT d.ticket, d.cycle_id, d.actor, d.subject, d.type, d.probability, d.verdict, d.note, d.reviewed_by, d.reviewed_at,
       d.retracted, t.auditor_missed, NULL AS reason, NULL AS opened_by, a.raised_at AS opened_at,
       e.ticket IS NOT NULL AS names_kept, e.actor_name AS kept_actor_name, e.subject_name AS kept_subject_name
FROM sagdb.audits d JOIN sagdb.alert a USING (ticket) LEFT JOIN sagdb.alert_evidence e USING (ticket)
LEFT JOIN sagdb.alert_type t ON t.version = a.config_version AND t.name = a.type
UNION ALL
SELECT c.ticket, c.cycle_id, c.actor, c.subject, 'opened', NULL, v.verdict, v.note, coalesce(v.reviewer, v.db_user), v.logged_at,
       false, NULL, c.reason, c.db_user, c.logged_at, true, c.actor_name, c.subject_name
FROM sagdb.opened_case c LEFT JOIN LATERAL (SELECT * FROM sagdb.latest_verdict WHERE ticket = c.ticket LIMIT 1) v ON true;

CREATE OR REPLACE VIEW sagdb.violations AS
SELECT v.ticket, a.actor, a.subject, v.logged_at AS judged_at
FROM sagdb.latest_verdict v, LATERAL (
    SELECT actor, subject FROM sagdb.alert WHERE ticket = v.ticket
    UNION ALL SELECT actor, subject FROM sagdb.opened_case WHERE ticket = v.ticket LIMIT 1) a
WHERE v.verdict = 'violation';

CREATE OR REPLACE VIEW sagdb.waiting_lead AS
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

CREATE OR REPLACE VIEW sagdb.health AS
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
