CREATE OR REPLACE VIEW sagdb.faults AS SELECT area, status, detail, mend FROM sagdb.present_faults();

CREATE OR REPLACE VIEW sagdb.health AS
SELECT w.workers, w.heartbeat_age, q.queued, q.queue_age, q.set_aside, u.unscreened,
       ARRAY(SELECT DISTINCT unnest(faults) FROM sagdb.unscreened ORDER BY 1) AS failing_rules,
       coalesce(f.faults, '{}') AS faults, coalesce(f.cautions, '{}') AS cautions
FROM (SELECT count(*) FILTER (WHERE seen_at > clock_timestamp() - interval '10 seconds') AS workers,
             date_part('epoch', clock_timestamp() - max(seen_at)) AS heartbeat_age
      FROM sagdb.worker) w,
     (SELECT count(DISTINCT ticket) FILTER (WHERE set_aside IS NULL) AS queued,
             date_part('epoch', sagdb.transaction_time() - min(at) FILTER (WHERE set_aside IS NULL)) AS queue_age,
             count(DISTINCT ticket) FILTER (WHERE set_aside IS NOT NULL) AS set_aside
      FROM sagdb.queue) q,
     (SELECT count(*) AS unscreened FROM sagdb.unscreened) u
LEFT JOIN (SELECT array_agg(detail) FILTER (WHERE status = 'fail') AS faults,
                  array_agg(detail) FILTER (WHERE status = 'warn') AS cautions
           FROM sagdb.faults) f ON true;
