CREATE OR REPLACE FUNCTION sagdb.issue_permit(holder text, about text) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    moment timestamptz := sagdb.now();
BEGIN
    IF NOT sagdb.protects() OR holder IS NULL OR about IS NULL THEN
        RETURN;
    END IF;
    -- The logged access must be on disk before the record can be read, or a crash could lose it.
    IF current_setting('synchronous_commit') = 'off' THEN
        PERFORM set_config('synchronous_commit', 'on', true);
    END IF;
    INSERT INTO sagdb.permit (issued_at, expires_at, actor, subject, subject_integer, subject_uuid)
    SELECT moment, term.expires_at, holder, about, sagdb.as_integer(about), sagdb.as_uuid(about)
    FROM (SELECT greatest(c.ends_at, moment + f.grace) AS expires_at
          FROM sagdb.cycle_at(moment) c JOIN sagdb.config f ON f.version = c.config_version) term
    -- Under SERIALIZABLE, looking for an equal permit would make an actor's requests fail one another.
    WHERE current_setting('transaction_isolation') = 'serializable' OR NOT EXISTS (
        SELECT FROM sagdb.permit p
        WHERE p.actor = holder AND p.expires_at >= term.expires_at AND p.subject = about
          AND p.issued_at >= coalesce((SELECT max(ends_at) FROM sagdb.cycle WHERE cut_by IS NOT NULL), '-infinity'));
END $$;
