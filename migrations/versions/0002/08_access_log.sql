CREATE TABLE sagdb.retraction (
    import_id integer PRIMARY KEY REFERENCES sagdb.import,
    logged_at timestamptz NOT NULL DEFAULT sagdb.stamp(),
    writer xid8 NOT NULL DEFAULT pg_current_xact_id(),
    db_user text NOT NULL DEFAULT sagdb.login(),
    reason text NOT NULL,
    tickets uuid[] NOT NULL
);

SELECT sagdb.make_append_only('sagdb.retraction');

ALTER TABLE sagdb.access_default REPLICA IDENTITY FULL;

CREATE OR REPLACE FUNCTION sagdb.rows_of(batch sagdb.import) RETURNS TABLE (actor text, subject text, at timestamptz)
LANGUAGE sql STABLE AS $$
    SELECT a.actor, a.subject, a.at FROM sagdb.access a
    WHERE a.logged_at BETWEEN CASE WHEN batch.live THEN batch.logged_at ELSE least(batch.first_at, batch.logged_at) END
                          AND CASE WHEN batch.live THEN batch.logged_at ELSE least(batch.last_at, batch.logged_at) END
      AND CASE WHEN batch.live THEN a.import_id IS NULL AND a.source = 'import' AND a.writer = batch.writer
                                    AND a.origin = batch.origin
               ELSE a.import_id = batch.import_id END
$$;
