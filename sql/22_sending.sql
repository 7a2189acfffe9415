-- Moving mail into the outbox, through its tries, and out of it.

CREATE FUNCTION sagdb.leave_outbox(items bigint[], outcome text, address text, cause text) RETURNS void LANGUAGE sql
BEGIN ATOMIC
    WITH gone AS (DELETE FROM sagdb.outbox WHERE item_id = ANY (items)
                  RETURNING item_id, kind, cycle_id, notice_id, actor, outbox.address,
                            CASE WHEN tries > 0 OR leave_outbox.outcome = 'failed' THEN mail_id END AS mail_id)
    INSERT INTO sagdb.delivery (kind, cycle_id, notice_id, actor, mail_id, outcome, address, cause)
    SELECT kind, cycle_id, notice_id, actor, mail_id, outcome, coalesce(gone.address, leave_outbox.address), leave_outbox.cause
    FROM gone ORDER BY item_id;
END;

-- An address without its name, as two are compared.
CREATE FUNCTION sagdb.bare_address(address text) RETURNS text LANGUAGE sql STABLE
RETURN lower(btrim(coalesce(substring(address FROM '^[^<>@]*<([^<>]*)>[^<>@]*$'), address), E' \t\r\n'));

CREATE FUNCTION sagdb.office_addresses() RETURNS SETOF text LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT min(address) FROM json_array_elements_text(sagdb.mail_settings() -> 'office') WITH ORDINALITY office (address, place)
    GROUP BY sagdb.bare_address(address) ORDER BY min(place);
END;

-- Queue a cycle's digest for each of the office's addresses that has not had it. That happens together with the seal.
-- Whoever closes the cycle then writes its text; if nobody has done so within ten minutes, it goes with the seal alone.
CREATE FUNCTION sagdb.queue_digest(closed integer) RETURNS void LANGUAGE sql
BEGIN ATOMIC
    INSERT INTO sagdb.outbox (kind, cycle_id, address, retry_at)
    SELECT 'digest', closed, office, CASE WHEN closed IN (SELECT cycle_id FROM sagdb.digest) THEN '-infinity'
                                          ELSE clock_timestamp() + interval '10 minutes' END
    FROM sagdb.office_addresses() office
    WHERE NOT EXISTS (SELECT FROM sagdb.mail_state m WHERE m.notice_id IS NULL AND m.cycle_id = closed
                      AND m.state IN ('waiting', 'sent') AND sagdb.bare_address(m.address) = sagdb.bare_address(office));
END;

-- The cycles whose digest has no text, and has gone to nobody yet.
CREATE VIEW sagdb.unwritten_digest AS
SELECT cycle_id FROM sagdb.outbox WHERE kind = 'digest' GROUP BY cycle_id
HAVING max(tries) = 0 AND cycle_id NOT IN (SELECT cycle_id FROM sagdb.digest)
   AND NOT EXISTS (SELECT FROM sagdb.delivery d WHERE d.notice_id IS NULL AND d.cycle_id = outbox.cycle_id);

CREATE FUNCTION sagdb.write_digest(closed integer, body text) RETURNS void LANGUAGE sql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp
BEGIN ATOMIC
    WITH written AS (
        INSERT INTO sagdb.digest SELECT cycle_id, body FROM sagdb.unwritten_digest WHERE cycle_id = closed AND body IS NOT NULL
        ON CONFLICT DO NOTHING RETURNING cycle_id)
    UPDATE sagdb.outbox SET retry_at = '-infinity' WHERE kind = 'digest' AND cycle_id IN (TABLE written);
END;

-- Take out what should no longer be sent. A digest whose address has left the office goes to those that are there now.
-- A notice that has waited until it is out of date has failed, so that health says so.
CREATE FUNCTION sagdb.withhold_mail() RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    office text[] := ARRAY(SELECT sagdb.bare_address(address) FROM sagdb.office_addresses() address);
BEGIN
    PERFORM sagdb.queue_digest(cycle_id) FROM sagdb.waiting_mail
    WHERE kind = 'digest' AND sagdb.bare_address(address) <> ALL (office) AND NOT taken GROUP BY cycle_id ORDER BY cycle_id;
    PERFORM sagdb.leave_outbox(array_agg(w.item_id), CASE WHEN expired THEN 'failed' ELSE 'withheld' END, NULL,
                               concat_ws('; ', why, CASE WHEN expired THEN w.cause END))
    FROM sagdb.waiting_mail w LEFT JOIN sagdb.notice n USING (notice_id),
         coalesce(sagdb.withheld_for(n), CASE WHEN sagdb.mail_settings() IS NULL THEN 'mail was switched off' END,
                  CASE WHEN w.kind = 'digest' AND sagdb.bare_address(w.address) <> ALL (office)
                       THEN 'it goes to each address that mail.office has now' END,
                  (SELECT 'notices of its type were switched off' FROM sagdb.alert a
                   WHERE w.kind = 'notice' AND a.ticket = n.ticket
                     AND a.type <> ALL ((SELECT noticed FROM sagdb.latest_config)::text[]))) why,
         LATERAL (SELECT why = 'the access is over a week old' AS expired) age
    WHERE why IS NOT NULL AND NOT w.taken GROUP BY why, expired, CASE WHEN expired THEN w.cause END;
END $$;

-- Why mail to a person's address must wait, if it must. A leaver's address may have been given to someone new.
CREATE FUNCTION sagdb.held_for(addresses text[]) RETURNS text LANGUAGE sql STABLE
RETURN CASE WHEN cardinality(addresses) = 1 AND sagdb.holders_of(addresses[1]) > 1
            THEN 'several users have this address, so it could reach the wrong one; leave it to one of them in actors.email' END;

-- Take the next mail to send; no row if there is none. With `since`, back-offs are ignored, and what has been tried
-- since then is passed over. `addresses` is NULL if they cannot be looked up at present. `about_name` is the user
-- about whom a manager is asked.
CREATE FUNCTION sagdb.claim_mail(since timestamptz DEFAULT NULL)
RETURNS TABLE (mail_id uuid, kind text, addresses text[], accessed timestamptz[], cycle_id integer, seal text, body text,
               about_name text)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_column
DECLARE
    first sagdb.waiting_mail;
    held text;
BEGIN
    PERFORM pg_advisory_xact_lock('sagdb.outbox'::regclass::oid::bigint);
    INSERT INTO sagdb.mailer AS m (seen_at) SELECT clock_timestamp()
    WHERE NOT EXISTS (SELECT FROM sagdb.mailer WHERE seen_at > clock_timestamp() - interval '1 minute')
    ON CONFLICT (only_row) DO UPDATE SET seen_at = excluded.seen_at;
    PERFORM sagdb.withhold_mail();
    LOOP
        SELECT * INTO first FROM sagdb.waiting_mail w
        WHERE w.ready_at <= sagdb.now() AND NOT w.taken AND w.tried_at < statement_timestamp()
          AND CASE WHEN since IS NULL THEN w.retry_at <= clock_timestamp() ELSE w.tried_at < since END
          -- A person's new notices wait behind a mail that is still being tried.
          AND (w.tries > 0 OR w.kind <> 'notice' OR NOT EXISTS (
              SELECT FROM sagdb.outbox o WHERE o.actor = w.actor AND o.kind = 'notice' AND o.tries > 0))
        ORDER BY w.tried_at, w.item_id LIMIT 1;
        IF NOT FOUND THEN
            RETURN;
        END IF;
        UPDATE sagdb.outbox o
        SET mail_id = first.mail_id, tries = tries + 1, tried_at = clock_timestamp(), sender = pg_backend_pid(),
            first_tried_at = coalesce(first_tried_at, sagdb.now())
        WHERE o.mail_id = first.mail_id OR first.kind = 'notice' AND o.kind = 'notice' AND o.actor = first.actor AND first.tries = 0;
        SELECT coalesce(sagdb.actor_name(n.actor), 'user ' || n.actor) INTO about_name FROM sagdb.notice n
        WHERE n.notice_id = first.notice_id AND n.recipient = 'manager';
        BEGIN
            addresses := CASE first.kind WHEN 'digest' THEN ARRAY[first.address]
                              ELSE sagdb.addresses_of(first.actor, about_name IS NOT NULL) END;
            held := CASE WHEN first.kind <> 'digest' THEN sagdb.held_for(addresses) END;
        EXCEPTION WHEN OTHERS THEN
            SELECT NULL, NULL INTO addresses, held;
        END;
        EXIT WHEN held IS NULL;
        PERFORM sagdb.finish_mail(first.mail_id, 'waiting', addresses[1], held);
    END LOOP;
    SELECT first.mail_id, first.kind, first.cycle_id, array_remove(array_agg(n.accessed_at ORDER BY n.accessed_at), NULL),
           (SELECT d.body FROM sagdb.digest d WHERE d.cycle_id = first.cycle_id AND first.kind = 'digest'),
           (SELECT s.seal FROM sagdb.seal s WHERE s.cycle_id = first.cycle_id AND first.kind = 'digest')
    INTO mail_id, kind, cycle_id, accessed, body, seal
    FROM sagdb.outbox o LEFT JOIN sagdb.notice n USING (notice_id) WHERE o.mail_id = first.mail_id;
    RETURN NEXT;
END $$;

-- Record a try. The outcome is `sent`, `failed`, or `waiting` for a failure that may pass. One that has not passed in
-- five days has failed, as in RFC 5321, 4.5.4.1.
CREATE FUNCTION sagdb.finish_mail(mail uuid, outcome text, address text, cause text) RETURNS void LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF outcome = 'waiting' AND EXISTS (
        SELECT FROM sagdb.outbox WHERE mail_id = mail AND first_tried_at <= sagdb.now() - interval '120 hours')
    THEN
        SELECT 'failed', concat_ws(': ', 'given up after five days', cause) INTO outcome, cause;
    END IF;
    IF outcome = 'waiting' THEN
        UPDATE sagdb.outbox SET sender = NULL, cause = left(finish_mail.cause, 500),
                                retry_at = clock_timestamp() + least(2 ^ least(tries, 20), 900) * interval '1 second'
        WHERE mail_id = mail;
    ELSE
        -- A question that has gone out gets one reminder, unless it is answered or the case is judged by then. Its id
        -- follows from the question's, so it too is the same after a restore.
        WITH reminder AS (
            INSERT INTO sagdb.notice (kind, follows, recipient, question, ticket, cycle_id, actor, subject, accessed_at)
            SELECT 'reminder', n.notice_id, n.recipient, n.question, n.ticket, n.cycle_id, n.actor, n.subject, n.accessed_at
            FROM sagdb.outbox o JOIN sagdb.notice n USING (notice_id)
            WHERE o.mail_id = mail AND n.kind = 'question' AND outcome = 'sent' RETURNING *)
        INSERT INTO sagdb.outbox (kind, cycle_id, notice_id, actor, not_before, mail_id)
        SELECT kind, cycle_id, notice_id, actor, sagdb.now() + interval '72 hours',
               encode(substr(sha256(uuid_send(mail)), 1, 16), 'hex')::uuid
        FROM reminder;
        PERFORM sagdb.leave_outbox(ARRAY(SELECT item_id FROM sagdb.outbox WHERE mail_id = mail), outcome,
                                   left(address, 2000), left(cause, 500));
    END IF;
END $$;

-- Make all that has failed wait again, unless it should no longer be sent. Returns how many notices, questions and digests
-- wait again, and how many failures of the last 30 days stay as they are.
CREATE FUNCTION sagdb.retry_mail(OUT retried integer, OUT left_out integer) LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    last_item bigint;
BEGIN
    -- The second lock keeps `prune --cases` from removing the notices meanwhile.
    PERFORM pg_advisory_xact_lock('sagdb.outbox'::regclass::oid::bigint),
            pg_advisory_xact_lock('sagdb.case_pruning'::regclass::oid::bigint);
    last_item := (SELECT coalesce(max(item_id), 0) FROM sagdb.outbox);
    INSERT INTO sagdb.outbox (kind, cycle_id, notice_id, actor, address)
    SELECT m.kind, m.cycle_id, notice_id, m.actor, CASE m.kind WHEN 'digest' THEN address END
    FROM sagdb.mail_state m LEFT JOIN sagdb.notice n USING (notice_id)
    WHERE state = 'failed' AND CASE m.kind WHEN 'digest' THEN address IS NOT NULL ELSE sagdb.withheld_for(n) IS NULL END
    ORDER BY at, notice_id;
    PERFORM sagdb.withhold_mail();
    retried := (SELECT count(*) FROM sagdb.outbox WHERE item_id > last_item);
    left_out := (SELECT count(*) FROM sagdb.mail_state WHERE state = 'failed' AND at > sagdb.now() - interval '30 days');
END $$;
