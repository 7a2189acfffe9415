-- Turns a restored dump into a staging copy; docs/staging.md has the commands. Standard input holds the secrets of
-- production's closed cycles, one a line. It works on schema 0002 and later, and changes all or nothing.
\set ON_ERROR_STOP on
BEGIN;

-- A working database always has a salt, so this never runs on production, on a snapshot of it, or twice.
DO $$ BEGIN
    IF EXISTS (TABLE sagdb.installation) OR EXISTS (TABLE sagdb.secret) THEN
        RAISE EXCEPTION 'this database holds a ticket salt or secrets, so it may be production; nothing was changed'
            USING HINT = 'Restore a dump that leaves them out, as docs/staging.md shows.';
    END IF;
END $$;
INSERT INTO sagdb.installation (ticket_salt) VALUES (sagdb.new_secret());

-- A cycle that is closed in the dump keeps its secret, which `verify` needs. Any other gets a new one, even if
-- production has closed it since.
CREATE TEMPORARY TABLE revealed (secret text) ON COMMIT DROP;
\copy revealed FROM pstdin
INSERT INTO sagdb.secret (cycle_id, secret)
SELECT cycle_id, decode(secret, 'hex') FROM sagdb.cycle
JOIN revealed ON commitment = encode(sha256(decode(secret, 'hex')), 'hex') WHERE closed_at IS NOT NULL
UNION ALL SELECT cycle_id, sagdb.new_secret() FROM sagdb.cycle WHERE closed_at IS NULL;
DO $$ BEGIN
    IF EXISTS (SELECT cycle_id FROM sagdb.cycle EXCEPT SELECT cycle_id FROM sagdb.secret) THEN
        RAISE EXCEPTION 'the secret of a closed cycle is not on standard input; nothing was changed';
    END IF;
END $$;
UPDATE sagdb.cycle c SET commitment = encode(sha256(s.secret), 'hex')
FROM sagdb.secret s WHERE s.cycle_id = c.cycle_id AND c.closed_at IS NULL;

-- `verify` replays each signal whose basis is `drawn`, and the new secret would draw others. So the signals that were
-- already given are marked as fixed ones.
ALTER TABLE sagdb.alert DISABLE TRIGGER USER;
UPDATE sagdb.alert SET basis = CASE signal WHEN 'warn' THEN 'always' ELSE 'never' END
WHERE basis = 'drawn' AND cycle_id IN (SELECT cycle_id FROM sagdb.cycle WHERE closed_at IS NULL);
ALTER TABLE sagdb.alert ENABLE TRIGGER USER;

-- Otherwise `doctor` would count production's workers as running here.
DELETE FROM sagdb.worker;

-- Schema 0002 has no mail. sagdb.used_token stays, so that a JWT which production has taken cannot be used again here.
SELECT to_regclass('sagdb.outbox') IS NOT NULL AS has_mail \gset
\if :has_mail
    DELETE FROM sagdb.link;
    DELETE FROM sagdb.mailer;
    SELECT sagdb.leave_outbox(array_agg(item_id), 'withheld', NULL, 'this is a staging copy') FROM sagdb.outbox \gset
    -- New mail waits for good, in case a worker is given the real mail server. To try mail against a server that
    -- delivers nothing, set this default back to sagdb.now().
    ALTER TABLE sagdb.outbox ALTER not_before SET DEFAULT '3000-01-01';
\endif
COMMIT;
