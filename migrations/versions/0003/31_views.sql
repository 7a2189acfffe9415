CREATE OR REPLACE VIEW sagdb.cycles AS
SELECT c.cycle_id, c.starts_at, c.ends_at, c.closed_at, c.budget, c.reserve, b.remaining, b.alerts,
       c.config_version, c.commitment,
       CASE WHEN c.closed_at IS NOT NULL THEN encode(k.secret, 'hex') END AS secret, s.seal,
       (SELECT min(p.logged_at) FROM sagdb.case_pruning p WHERE p.cycle_id = c.cycle_id) AS pruned_at
FROM sagdb.cycle c
LEFT JOIN sagdb.budget b USING (cycle_id)
LEFT JOIN sagdb.secret k USING (cycle_id)
LEFT JOIN sagdb.seal s USING (cycle_id);

CREATE OR REPLACE VIEW sagdb.accesses AS
SELECT actor, subject, at, action, source, origin, context, logged_at FROM sagdb.access a
WHERE NOT EXISTS (SELECT FROM sagdb.superseded s WHERE s.access_id = a.access_id)
  AND CASE WHEN source <> 'import' THEN true
           WHEN import_id IS NOT NULL THEN import_id NOT IN (SELECT import_id FROM sagdb.retraction)
           ELSE (logged_at, writer, origin) NOT IN (SELECT r.logged_at, r.writer, r.origin FROM sagdb.import_retracted r)
      END
UNION ALL
SELECT actor, subject, at, action, source, origin, context, logged_at FROM sagdb.deferred_access;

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
     (SELECT count(DISTINCT mail_id) FILTER (WHERE outcome = 'failed' OR outcome = 'sent' AND cause IS NOT NULL) AS mail_failed,
             count(*) FILTER (WHERE outcome = 'dropped') AS notices_dropped
      FROM sagdb.delivery WHERE logged_at > sagdb.transaction_time() - interval '7 days') e,
     (SELECT count(*) AS unscreened FROM sagdb.unscreened) u
LEFT JOIN (SELECT array_agg(detail) FILTER (WHERE status = 'fail') AS faults,
                  array_agg(detail) FILTER (WHERE status = 'warn') AS cautions
           FROM sagdb.faults) f ON true;
