-- Notices: telling a user afterwards of an access that could not be warned. sql/22_sending.sql sends them.

-- A `question` is an officer's, about a case. A `reminder` repeats the question that it `follows`. A `card` is a
-- notice that went to the EHR, and not by mail.
CREATE TABLE sagdb.notice (
    notice_id bigint PRIMARY KEY DEFAULT nextval('sagdb.evidence_id'),
    logged_at timestamptz NOT NULL DEFAULT sagdb.stamp(),
    writer xid8 NOT NULL DEFAULT pg_current_xact_id(),
    ticket uuid NOT NULL,
    cycle_id integer NOT NULL,
    actor text COLLATE "C" NOT NULL,
    subject text COLLATE "C" NOT NULL,
    accessed_at timestamptz,
    db_user text NOT NULL DEFAULT sagdb.login(),
    kind text NOT NULL DEFAULT 'notice' CHECK (kind IN ('notice', 'question', 'reminder', 'card')),
    recipient text NOT NULL DEFAULT 'user' CHECK (recipient IN ('user', 'manager')),
    question text,
    follows bigint
);
CREATE INDEX notice_ticket ON sagdb.notice (ticket);
CREATE INDEX notice_time ON sagdb.notice (logged_at);
CREATE INDEX notice_pair ON sagdb.notice (actor, subject);
CREATE INDEX notice_cycle ON sagdb.notice (cycle_id);

-- What came of a notice, or of a digest for one address. `sent` means that the mail server took it, and `dropped` that
-- it was over max_notices. The notices that one mail gathered share its id. What failed gets a further row if it is
-- tried again, so read sagdb.mail_state for how things stand.
CREATE TABLE sagdb.delivery (
    delivery_id bigint PRIMARY KEY DEFAULT nextval('sagdb.evidence_id'),
    logged_at timestamptz NOT NULL DEFAULT sagdb.stamp(),
    writer xid8 NOT NULL DEFAULT pg_current_xact_id(),
    kind text NOT NULL,
    cycle_id integer NOT NULL,
    notice_id bigint,
    actor text COLLATE "C",
    mail_id uuid,
    outcome text NOT NULL CHECK (outcome IN ('sent', 'failed', 'withheld', 'dropped')),
    address text,
    cause text
);
CREATE INDEX delivery_notice ON sagdb.delivery (notice_id);
CREATE INDEX delivery_time ON sagdb.delivery (logged_at);
CREATE INDEX delivery_digest ON sagdb.delivery (cycle_id) WHERE notice_id IS NULL;
CREATE INDEX delivery_sent ON sagdb.delivery (actor, logged_at) WHERE kind = 'notice' AND outcome = 'sent';

-- What someone who held a mail's link wrote back. It is stored once for each notice in that mail.
CREATE TABLE sagdb.reply (
    reply_id bigint PRIMARY KEY DEFAULT nextval('sagdb.evidence_id'),
    logged_at timestamptz NOT NULL DEFAULT sagdb.stamp(),
    writer xid8 NOT NULL DEFAULT pg_current_xact_id(),
    db_user text NOT NULL DEFAULT sagdb.caller(),
    notice_id bigint NOT NULL,
    text text NOT NULL
);
CREATE INDEX reply_time ON sagdb.reply (logged_at);
CREATE INDEX reply_notice ON sagdb.reply (notice_id);

SELECT sagdb.make_append_only(t) FROM unnest('{sagdb.notice, sagdb.delivery, sagdb.reply}'::regclass[]) t;

-- The latest [mail] section; NULL if there is none.
CREATE FUNCTION sagdb.mail_settings() RETURNS json LANGUAGE sql STABLE
RETURN (SELECT document -> 'mail' FROM sagdb.latest_config);

-- Whether a case that was opened on an actor has no verdict yet. A notice could tip them off.
CREATE FUNCTION sagdb.is_under_inquiry(who text) RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN EXISTS (SELECT FROM sagdb.opened_case c WHERE c.actor = who
                   AND NOT EXISTS (SELECT FROM sagdb.verdict v WHERE v.ticket = c.ticket));
END $$;

-- Why a notice must not go out now, if it must not. This is asked when it is given, and again before it is sent.
CREATE FUNCTION sagdb.withheld_for(given sagdb.notice) RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN CASE
        WHEN given.recipient = 'user' AND sagdb.has_left(given.actor) THEN 'the user has left, by the staff list'
        WHEN given.kind <> 'notice' THEN CASE
            WHEN EXISTS (SELECT FROM sagdb.verdict v WHERE v.ticket = given.ticket
                         AND v.verdict_id > coalesce(given.follows, given.notice_id)) THEN 'the case was judged first'
            WHEN EXISTS (SELECT FROM sagdb.reply r WHERE r.notice_id = given.follows) THEN 'the question was answered' END
        WHEN given.ticket IN (SELECT unnest(tickets) FROM sagdb.retraction) THEN 'its import was retracted'
        WHEN given.accessed_at < sagdb.now() - interval '168 hours' THEN 'the access is over a week old'
        -- An export's clock is not this one, so a card stands for the pair's accesses of a day at least.
        WHEN EXISTS (SELECT FROM sagdb.notice n WHERE (n.actor, n.subject) = (given.actor, given.subject) AND n.kind = 'card'
                     AND n.logged_at > given.accessed_at - greatest(
                         interval '24 hours', (SELECT notice_every FROM sagdb.latest_config)))
            THEN 'the EHR was given a card for the pair'
        WHEN sagdb.is_under_inquiry(given.actor) THEN 'a case that was opened on the user had no verdict yet' END;
END $$;

-- Give notice of these new alerts, which could not be warned. It goes by the latest configuration, so that switching
-- notices off works at once. The caller holds the cycle's budget row, so no two batches count at the same time.
CREATE FUNCTION sagdb.give_notices(in_cycle integer, tickets uuid[], accessed timestamptz[]) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    terms sagdb.config := ROW(f.*) FROM sagdb.latest_config f;
    item record;
    given sagdb.notice;
    cause text;
    room integer;
BEGIN
    IF coalesce(terms.noticed, '{}') = '{}' OR terms.document -> 'mail' IS NULL THEN
        RETURN;
    END IF;
    SELECT terms.max_notices - count(*) INTO room FROM sagdb.notice_state n
    WHERE n.cycle_id = in_cycle AND n.kind = 'notice' AND n.state NOT IN ('withheld', 'dropped');
    FOR item IN
        SELECT a.ticket, a.actor, a.subject, each_one.at FROM unnest(tickets, accessed) each_one (ticket, at)
        JOIN sagdb.alert a USING (ticket) WHERE a.type = ANY (terms.noticed) ORDER BY a.step
    LOOP
        INSERT INTO sagdb.notice (ticket, cycle_id, actor, subject, accessed_at)
        VALUES (item.ticket, in_cycle, item.actor, item.subject, item.at) RETURNING * INTO given;
        cause := coalesce(sagdb.withheld_for(given), (
            SELECT 'the pair had a notice within notice_every' FROM sagdb.notice_state n
            WHERE (n.actor, n.subject) = (given.actor, given.subject) AND n.kind = 'notice' AND n.notice_id <> given.notice_id
              AND n.logged_at > given.logged_at - terms.notice_every AND n.state IN ('waiting', 'sent') LIMIT 1));
        IF cause IS NULL AND room > 0 THEN
            room := room - 1;
            INSERT INTO sagdb.outbox (kind, cycle_id, notice_id, actor) VALUES ('notice', in_cycle, given.notice_id, given.actor);
        ELSE
            INSERT INTO sagdb.delivery (kind, cycle_id, notice_id, actor, outcome, cause)
            VALUES ('notice', in_cycle, given.notice_id, given.actor, CASE WHEN cause IS NULL THEN 'dropped' ELSE 'withheld' END,
                    coalesce(cause, 'the cycle had reached max_notices'));
        END IF;
    END LOOP;
END $$;
