-- Mail that waits, and how each mail and question stands. sql/22_sending.sql moves mail along.
--
-- A row is written in the transaction that calls for it, and leaves in the one that records what came of it. So a crash
-- in between repeats a mail, and never loses one. Every mail has one recipient: each of the office's addresses gets a
-- digest of its own.

CREATE TABLE sagdb.outbox (
    item_id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    kind text NOT NULL,
    cycle_id integer NOT NULL,
    notice_id bigint,
    actor text COLLATE "C",
    not_before timestamptz NOT NULL DEFAULT sagdb.now(),
    -- The Message-ID, fixed now so that a restored backup sends under the same one. The notices that a mail gathers
    -- take that of the oldest.
    mail_id uuid NOT NULL DEFAULT gen_random_uuid(),
    tries integer NOT NULL DEFAULT 0,
    tried_at timestamptz NOT NULL DEFAULT '-infinity',
    retry_at timestamptz NOT NULL DEFAULT '-infinity',
    -- The server process of the worker that is sending it now.
    sender integer,
    cause text,
    -- A digest's recipient. A person's address is looked up at each try.
    address text,
    first_tried_at timestamptz
);
CREATE INDEX outbox_actor ON sagdb.outbox (actor);
CREATE INDEX outbox_notice ON sagdb.outbox (notice_id);

-- The text of a cycle's digest, which has counts and names nobody.
CREATE TABLE sagdb.digest (cycle_id integer PRIMARY KEY, body text NOT NULL);

-- When a worker that has a mail server last looked at the outbox.
CREATE TABLE sagdb.mailer (only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row), seen_at timestamptz NOT NULL);

-- `ready_at` keeps a person to one mail of notices in 12 hours. `taken` says that a worker is sending it: that holds
-- until the worker's connection has gone, or for longer than a mail server is waited for.
CREATE VIEW sagdb.waiting_mail AS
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

-- How each notice, question and reminder stands, and each digest for each address: one row each. The state is `waiting`
-- or a delivery's outcome. A failure that has been tried again is past.
CREATE VIEW sagdb.mail_state AS
SELECT kind, cycle_id, notice_id, actor, mail_id, 'waiting' AS state, ready_at AS at, address, tries, cause FROM sagdb.waiting_mail
UNION ALL
SELECT kind, cycle_id, notice_id, actor, mail_id, outcome, logged_at, address, NULL, cause FROM sagdb.delivery d
WHERE outcome <> 'failed' OR NOT EXISTS (
    SELECT FROM sagdb.outbox o WHERE o.notice_id = d.notice_id
    UNION ALL SELECT FROM sagdb.delivery later WHERE later.notice_id = d.notice_id AND later.delivery_id > d.delivery_id
    UNION ALL SELECT FROM sagdb.outbox o WHERE o.notice_id IS NULL AND (o.kind, o.cycle_id, o.address) = (d.kind, d.cycle_id, d.address)
    UNION ALL SELECT FROM sagdb.delivery later WHERE later.notice_id IS NULL AND later.delivery_id > d.delivery_id
                AND (later.kind, later.cycle_id, later.address) = (d.kind, d.cycle_id, d.address));

-- The same by message, in which a person's notices count as one.
CREATE VIEW sagdb.mail AS
SELECT mail_id, kind, state, max(at) AS at, actor, address, count(notice_id) AS notices, max(tries) AS tries, cause
FROM sagdb.mail_state
GROUP BY mail_id, kind, state, actor, address, cause, CASE WHEN state <> 'waiting' OR kind <> 'notice' THEN at END;

-- Each notice with the state of its mail. A card has none.
CREATE VIEW sagdb.notice_state AS
SELECT n.*, m.state, m.at AS state_at, m.address, m.cause
FROM sagdb.notice n LEFT JOIN LATERAL (SELECT * FROM sagdb.mail_state WHERE notice_id = n.notice_id LIMIT 1) m ON true;

-- How each question stands: `received`, `awaited`, `unanswered` or `not delivered`. It is awaited for three days after
-- its reminder. If the reminder or the question itself does not go out, the wait ends when it would have.
CREATE VIEW sagdb.question_state AS
SELECT q.notice_id, q.ticket, q.recipient, awaited_until,
       CASE WHEN EXISTS (SELECT FROM sagdb.reply WHERE notice_id IN (q.notice_id, r.notice_id)) THEN 'received'
            WHEN q.state IN ('waiting', 'sent') AND sagdb.transaction_time() < awaited_until THEN 'awaited'
            WHEN q.state = 'sent' THEN 'unanswered' ELSE 'not delivered' END AS state
FROM sagdb.notice_state q LEFT JOIN sagdb.notice_state r ON r.ticket = q.ticket AND r.follows = q.notice_id,
     LATERAL (SELECT CASE r.state WHEN 'sent' THEN r.state_at ELSE q.state_at + interval '72 hours' END
                     + interval '72 hours' AS awaited_until) wait
WHERE q.kind = 'question';
