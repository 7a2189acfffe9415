CREATE INDEX outbox_notice ON sagdb.outbox (notice_id);

CREATE TABLE sagdb.digest (cycle_id integer PRIMARY KEY, body text NOT NULL);

CREATE OR REPLACE VIEW sagdb.waiting_mail AS
SELECT o.item_id, o.kind, o.cycle_id, o.notice_id, o.actor,
       CASE WHEN o.kind = 'notice' AND o.tries = 0 THEN (
                SELECT f.mail_id FROM sagdb.outbox f WHERE f.actor = o.actor AND f.kind = 'notice' AND f.tries = 0
                ORDER BY f.item_id + 0 LIMIT 1)
            ELSE o.mail_id END AS mail_id,
       o.tries, o.tried_at, o.retry_at, o.cause,
       greatest(o.not_before, (SELECT max(d.logged_at) + interval '12 hours' FROM sagdb.delivery d
                               WHERE o.kind = 'notice' AND d.kind = 'notice' AND d.outcome = 'sent' AND d.actor = o.actor))
           AS ready_at,
       o.tried_at > clock_timestamp() - interval '1 hour'
           -- In a FROM clause, a dump would list the function's columns, of which an older server has fewer.
           AND EXISTS (SELECT pg_catalog.pg_stat_get_activity(o.sender) WHERE o.sender IS NOT NULL) AS taken,
       o.address
FROM sagdb.outbox o;

CREATE OR REPLACE VIEW sagdb.mail_state AS
SELECT kind, cycle_id, notice_id, actor, mail_id, 'waiting' AS state, ready_at AS at, address, tries, cause FROM sagdb.waiting_mail
UNION ALL
SELECT kind, cycle_id, notice_id, actor, mail_id, outcome, logged_at, address, NULL, cause FROM sagdb.delivery d
WHERE outcome <> 'failed' OR NOT EXISTS (
    SELECT FROM sagdb.outbox o WHERE o.notice_id = d.notice_id
    UNION ALL SELECT FROM sagdb.delivery later WHERE later.notice_id = d.notice_id AND later.delivery_id > d.delivery_id
    UNION ALL SELECT FROM sagdb.outbox o WHERE o.notice_id IS NULL AND (o.kind, o.cycle_id, o.address) = (d.kind, d.cycle_id, d.address)
    UNION ALL SELECT FROM sagdb.delivery later WHERE later.notice_id IS NULL AND later.delivery_id > d.delivery_id
                AND (later.kind, later.cycle_id, later.address) = (d.kind, d.cycle_id, d.address));

CREATE OR REPLACE VIEW sagdb.mail AS
SELECT mail_id, kind, state, max(at) AS at, actor, address, count(notice_id) AS notices, max(tries) AS tries, cause
FROM sagdb.mail_state
GROUP BY mail_id, kind, state, actor, address, cause, CASE WHEN state <> 'waiting' OR kind <> 'notice' THEN at END;

CREATE OR REPLACE VIEW sagdb.notice_state AS
SELECT n.*, m.state, m.at AS state_at, m.address, m.cause
FROM sagdb.notice n LEFT JOIN LATERAL (SELECT * FROM sagdb.mail_state WHERE notice_id = n.notice_id LIMIT 1) m ON true;

CREATE OR REPLACE VIEW sagdb.question_state AS
SELECT q.notice_id, q.ticket, q.recipient, awaited_until,
       CASE WHEN EXISTS (SELECT FROM sagdb.reply WHERE notice_id IN (q.notice_id, r.notice_id)) THEN 'received'
            WHEN q.state IN ('waiting', 'sent') AND sagdb.transaction_time() < awaited_until THEN 'awaited'
            WHEN q.state = 'sent' THEN 'unanswered' ELSE 'not delivered' END AS state
FROM sagdb.notice_state q LEFT JOIN sagdb.notice_state r ON r.ticket = q.ticket AND r.follows = q.notice_id,
     LATERAL (SELECT CASE r.state WHEN 'sent' THEN r.state_at ELSE q.state_at + interval '72 hours' END
                     + interval '72 hours' AS awaited_until) wait
WHERE q.kind = 'question';
