CREATE INDEX delivery_notice ON sagdb.delivery (notice_id);

CREATE OR REPLACE FUNCTION sagdb.mail_settings() RETURNS json LANGUAGE sql STABLE
RETURN (SELECT document -> 'mail' FROM sagdb.latest_config);

CREATE OR REPLACE FUNCTION sagdb.withheld_for(given sagdb.notice) RETURNS text LANGUAGE plpgsql STABLE AS $$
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

CREATE OR REPLACE FUNCTION sagdb.give_notices(in_cycle integer, tickets uuid[], accessed timestamptz[]) RETURNS void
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
