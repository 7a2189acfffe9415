-- Who looked at which case or person, in the console or by a command.

CREATE TABLE sagdb.viewing (
    viewing_id bigint PRIMARY KEY DEFAULT nextval('sagdb.evidence_id'),
    logged_at timestamptz NOT NULL DEFAULT sagdb.stamp(),
    writer xid8 NOT NULL DEFAULT pg_current_xact_id(),
    db_user text NOT NULL DEFAULT sagdb.login(),
    kind text NOT NULL CHECK (kind IN ('case', 'actor', 'subject', 'search')),
    key text NOT NULL CHECK (octet_length(key) <= 2000)
);
CREATE INDEX viewing_time ON sagdb.viewing (logged_at);
CREATE INDEX viewing_key ON sagdb.viewing (key, viewing_id);
SELECT sagdb.make_append_only('sagdb.viewing');

CREATE FUNCTION sagdb.record_viewing(kind text, key text) RETURNS void LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    INSERT INTO sagdb.viewing (kind, key) VALUES (kind, left(key, 500));
END $$;
