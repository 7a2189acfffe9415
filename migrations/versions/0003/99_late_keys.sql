DO $$
DECLARE
    roles text[] := ARRAY(SELECT 'role ' || rolname::text COLLATE "default" FROM pg_roles);
    moments timestamptz[];
BEGIN
    -- Rows that may yet be superseded need their ids in the look-up by person, so they are copied again.
    moments := ARRAY(SELECT logged_at FROM sagdb.unscreened WHERE watch IS NOT NULL OR problem = 'no configuration'
                     UNION SELECT logged_at FROM sagdb.accesses_of('actor', roles));
    IF moments = '{}' THEN
        RETURN;
    END IF;
    DELETE FROM sagdb.person_log WHERE logged_at = ANY (moments) AND source <> 'import';
    INSERT INTO sagdb.person_log SELECT * FROM sagdb.person_log_source
    WHERE logged_at = ANY (moments) AND source <> 'import' AND logged_at < (SELECT copied_until FROM sagdb.person_log_mark);

    -- Earlier schemas left an access under 'role NAME' after its actor was found. A login may have changed hands since,
    -- so the access goes to its present holder only if an alert that no request raised bears that out.
    PERFORM sagdb.log_again(l.logged_at, l.actor, l.subject, l.holder)
    FROM (SELECT logged_at, actor, subject, sagdb.actor_key(sagdb.actor_of_login(substr(actor, 6))) AS holder
          FROM sagdb.accesses_of('actor', roles) WHERE source = 'gate' GROUP BY 1, 2, 3) l
    WHERE EXISTS (
        SELECT FROM sagdb.alert a
        WHERE a.actor = l.holder COLLATE "C" AND a.subject = l.subject COLLATE "C" AND a.raised_at >= l.logged_at
          AND a.source = 'gate' AND a.signal = 'none'
          AND NOT EXISTS (SELECT FROM sagdb.request r WHERE r.ticket = a.ticket AND r.logged_at <= a.raised_at));
END $$;
