CREATE TABLE sagdb.outbox (
    item_id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    kind text NOT NULL,
    cycle_id integer NOT NULL,
    notice_id bigint,
    actor text COLLATE "C",
    -- A digest's text.
    body text,
    not_before timestamptz NOT NULL DEFAULT sagdb.now(),
    -- The Message-ID. It is given at the first try, to all the rows that the mail gathers, and then stays.
    mail_id uuid,
    tries integer NOT NULL DEFAULT 0,
    tried_at timestamptz NOT NULL DEFAULT '-infinity',
    retry_at timestamptz NOT NULL DEFAULT '-infinity',
    -- The server process of the worker that is sending it now.
    sender integer,
    cause text
);

CREATE INDEX outbox_actor ON sagdb.outbox (actor);

CREATE TABLE sagdb.mailer (only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row), seen_at timestamptz NOT NULL);

CREATE OR REPLACE VIEW sagdb.waiting_mail AS
SELECT o.item_id, o.kind, o.cycle_id, o.notice_id, o.actor, o.mail_id, o.tries, o.tried_at, o.retry_at, o.cause,
       greatest(o.not_before, (SELECT max(d.logged_at) + interval '12 hours' FROM sagdb.delivery d
                               WHERE o.kind = 'notice' AND d.kind = 'notice' AND d.outcome = 'sent' AND d.actor = o.actor))
           AS ready_at,
       o.tried_at > clock_timestamp() - interval '5 minutes'
           AND EXISTS (SELECT FROM pg_catalog.pg_stat_get_activity(o.sender) WHERE o.sender IS NOT NULL) AS taken
FROM sagdb.outbox o;

CREATE OR REPLACE VIEW sagdb.mail AS
SELECT mail_id, kind, state, max(at) AS at, actor, address, count(notice_id) AS notices, max(tries) AS tries, cause
FROM (SELECT mail_id, kind, 'waiting' AS state, ready_at AS at, actor, NULL AS address, notice_id, tries, cause FROM sagdb.waiting_mail
      UNION ALL SELECT mail_id, kind, outcome, logged_at, actor, address, notice_id, NULL, cause FROM sagdb.delivery) item
GROUP BY mail_id, kind, state, actor, address, cause, CASE WHEN state <> 'waiting' OR kind <> 'notice' THEN at END;

CREATE OR REPLACE FUNCTION sagdb.leave_outbox(items bigint[], outcome text, address text, cause text) RETURNS void LANGUAGE sql
BEGIN ATOMIC
    WITH gone AS (DELETE FROM sagdb.outbox WHERE item_id = ANY (items) RETURNING *)
    INSERT INTO sagdb.delivery (kind, cycle_id, notice_id, actor, mail_id, outcome, address, cause)
    SELECT kind, cycle_id, notice_id, actor, mail_id, outcome, address, leave_outbox.cause FROM gone ORDER BY item_id;
END;

CREATE OR REPLACE FUNCTION sagdb.claim_mail(since timestamptz DEFAULT NULL)
RETURNS TABLE (mail_id uuid, kind text, addresses text[], accessed timestamptz[], cycle_id integer, seal text, body text,
               about_name text)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_column
DECLARE
    first sagdb.waiting_mail;
BEGIN
    PERFORM pg_advisory_xact_lock('sagdb.outbox'::regclass::oid::bigint);
    INSERT INTO sagdb.mailer AS m (seen_at) SELECT clock_timestamp()
    WHERE NOT EXISTS (SELECT FROM sagdb.mailer WHERE seen_at > clock_timestamp() - interval '1 minute')
    ON CONFLICT (only_row) DO UPDATE SET seen_at = excluded.seen_at;
    PERFORM sagdb.leave_outbox(array_agg(w.item_id), 'withheld', NULL, why)
    FROM sagdb.waiting_mail w LEFT JOIN sagdb.notice n USING (notice_id),
         coalesce(sagdb.withheld_for(n), CASE WHEN sagdb.mail_settings() IS NULL THEN 'mail was switched off' END,
                  (SELECT 'notices of its type were switched off' FROM sagdb.alert a
                   WHERE w.kind = 'notice' AND a.ticket = n.ticket
                     AND a.type <> ALL ((SELECT noticed FROM sagdb.config ORDER BY version DESC LIMIT 1)::text[]))) why
    WHERE why IS NOT NULL AND NOT w.taken GROUP BY why;

    SELECT * INTO first FROM sagdb.waiting_mail w
    WHERE w.ready_at <= sagdb.now() AND NOT w.taken
      AND CASE WHEN since IS NULL THEN w.retry_at <= clock_timestamp() ELSE w.tried_at < since END
      -- A person's new notices wait behind a mail that is still being tried.
      AND (w.mail_id IS NOT NULL OR w.kind <> 'notice' OR NOT EXISTS (
          SELECT FROM sagdb.outbox o WHERE o.actor = w.actor AND o.kind = 'notice' AND o.mail_id IS NOT NULL))
    ORDER BY w.tried_at, w.item_id LIMIT 1;
    IF NOT FOUND THEN
        RETURN;
    END IF;
    mail_id := coalesce(first.mail_id, gen_random_uuid());
    UPDATE sagdb.outbox o
    SET mail_id = claim_mail.mail_id, tries = tries + 1, tried_at = clock_timestamp(), sender = pg_backend_pid()
    WHERE o.item_id = first.item_id OR o.mail_id = first.mail_id
       OR first.mail_id IS NULL AND first.kind = 'notice' AND o.kind = 'notice' AND o.actor = first.actor;
    SELECT coalesce(sagdb.actor_name(n.actor), 'user ' || n.actor) INTO about_name FROM sagdb.notice n
    WHERE n.notice_id = first.notice_id AND n.recipient = 'manager';
    BEGIN
        addresses := sagdb.addresses_of(first.actor, about_name IS NOT NULL);
    EXCEPTION WHEN OTHERS THEN
        addresses := NULL;
    END;
    SELECT first.kind, first.cycle_id, array_remove(array_agg(n.accessed_at ORDER BY n.accessed_at), NULL), min(o.body),
           (SELECT s.seal FROM sagdb.seal s WHERE s.cycle_id = first.cycle_id AND first.kind = 'digest')
    INTO kind, cycle_id, accessed, body, seal
    FROM sagdb.outbox o LEFT JOIN sagdb.notice n USING (notice_id) WHERE o.mail_id = claim_mail.mail_id;
    RETURN NEXT;
END $$;

CREATE OR REPLACE FUNCTION sagdb.finish_mail(mail uuid, outcome text, address text, cause text) RETURNS void LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF outcome = 'waiting' THEN
        UPDATE sagdb.outbox SET sender = NULL, cause = left(finish_mail.cause, 500),
                                retry_at = clock_timestamp() + least(2 ^ least(tries, 20), 900) * interval '1 second'
        WHERE mail_id = mail;
    ELSE
        -- A question that has gone out gets one reminder, unless it is answered or the case is judged by then.
        WITH reminder AS (
            INSERT INTO sagdb.notice (kind, follows, recipient, question, ticket, cycle_id, actor, subject, accessed_at)
            SELECT 'reminder', n.notice_id, n.recipient, n.question, n.ticket, n.cycle_id, n.actor, n.subject, n.accessed_at
            FROM sagdb.outbox o JOIN sagdb.notice n USING (notice_id)
            WHERE o.mail_id = mail AND n.kind = 'question' AND outcome = 'sent' RETURNING *)
        INSERT INTO sagdb.outbox (kind, cycle_id, notice_id, actor, not_before)
        SELECT kind, cycle_id, notice_id, actor, sagdb.now() + interval '72 hours' FROM reminder;
        PERFORM sagdb.leave_outbox(ARRAY(SELECT item_id FROM sagdb.outbox WHERE mail_id = mail), outcome,
                                   left(address, 2000), left(cause, 500));
    END IF;
END $$;

CREATE OR REPLACE FUNCTION sagdb.queue_digest(closed integer) RETURNS void LANGUAGE sql
BEGIN ATOMIC
    INSERT INTO sagdb.outbox (kind, cycle_id, retry_at) SELECT 'digest', closed, clock_timestamp() + interval '10 minutes'
    WHERE coalesce(sagdb.mail_settings() ->> 'office', '[]') <> '[]';
END;

CREATE OR REPLACE FUNCTION sagdb.write_digest(closed integer, body text) RETURNS void LANGUAGE sql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp
BEGIN ATOMIC
    UPDATE sagdb.outbox o SET body = write_digest.body, retry_at = '-infinity'
    WHERE kind = 'digest' AND cycle_id = closed AND o.body IS NULL AND mail_id IS NULL;
END;
