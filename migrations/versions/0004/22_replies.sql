CREATE OR REPLACE FUNCTION sagdb.open_link(token_hash bytea)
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
