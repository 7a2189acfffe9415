-- The links in a mail, and the replies that come by them. The database sees only the SHA-256 of a link's token.

CREATE TABLE sagdb.link (
    token_hash bytea PRIMARY KEY CHECK (octet_length(token_hash) = 32),
    notices bigint[] NOT NULL,
    expires_at timestamptz NOT NULL DEFAULT sagdb.now() + interval '336 hours'
);

-- Each try of a mail gets a link of its own, since the token of an earlier try is kept nowhere.
CREATE FUNCTION sagdb.make_link(mail uuid, token_hash bytea) RETURNS void LANGUAGE sql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp
BEGIN ATOMIC
    DELETE FROM sagdb.link WHERE expires_at < sagdb.now();
    INSERT INTO sagdb.link (token_hash, notices)
    VALUES (make_link.token_hash, ARRAY(SELECT notice_id FROM sagdb.outbox WHERE mail_id = mail));
END;

-- What a link's page shows: a row for each access, with its time in the site's zone. An unknown or expired link has
-- none. The subject is given only under mail.show_subject.
CREATE FUNCTION sagdb.open_link(token_hash bytea)
RETURNS TABLE (accessed_at timestamptz, timezone text, subject text, subject_name text, replies bigint,
               kind text, question text, about_name text)
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp
BEGIN ATOMIC
    SELECT n.accessed_at, (SELECT timezone FROM sagdb.latest_config),
           CASE WHEN shown THEN n.subject END, CASE WHEN shown THEN sagdb.subject_name(n.subject) END,
           (SELECT count(*) FROM sagdb.reply r WHERE r.notice_id IN (n.notice_id, n.follows)), n.kind, n.question,
           CASE n.recipient WHEN 'manager' THEN coalesce(sagdb.actor_name(n.actor), 'user ' || n.actor) END
    FROM sagdb.link l JOIN sagdb.notice n ON n.notice_id = ANY (l.notices),
         LATERAL (SELECT (sagdb.mail_settings() ->> 'show_subject')::boolean) setting (shown)
    WHERE l.token_hash = open_link.token_hash AND l.expires_at > sagdb.now() ORDER BY n.accessed_at;
END;

-- Store a reply. False if the link is unknown or has expired. The same text again is stored only once.
CREATE FUNCTION sagdb.send_reply(token_hash bytea, written text) RETURNS boolean LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    -- The lock keeps `prune --cases` from removing the notices meanwhile.
    about bigint[] := (SELECT l.notices FROM sagdb.link l
                       WHERE l.token_hash = send_reply.token_hash AND l.expires_at > sagdb.now() FOR KEY SHARE);
BEGIN
    IF about IS NULL THEN
        RETURN false;
    ELSIF (btrim(written, E' \t\r\n') <> '') IS NOT TRUE THEN
        RAISE EXCEPTION 'the reply is empty' USING ERRCODE = 'invalid_parameter_value';
    END IF;
    PERFORM sagdb.refuse_size('reply', octet_length(written), 32768),
            pg_advisory_xact_lock(hashtextextended('sagdb reply ' || about[1], 0));
    IF NOT EXISTS (SELECT FROM sagdb.reply WHERE notice_id = about[1] AND text = written) THEN
        IF (SELECT count(*) FROM sagdb.reply WHERE notice_id = about[1]) >= 10 THEN
            RAISE EXCEPTION 'this link has taken its ten replies' USING ERRCODE = 'program_limit_exceeded',
                HINT = 'Write to the privacy office instead.';
        END IF;
        INSERT INTO sagdb.reply (notice_id, text) SELECT unnest(about), written;
    END IF;
    RETURN true;
END $$;
