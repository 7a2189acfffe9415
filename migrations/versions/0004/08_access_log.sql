CREATE TABLE sagdb.import_shape (import_id integer PRIMARY KEY REFERENCES sagdb.import, has_actions boolean NOT NULL);

CREATE OR REPLACE FUNCTION sagdb.whole_rows_of(batch sagdb.import) RETURNS SETOF sagdb.access LANGUAGE sql STABLE AS $$
    SELECT * FROM sagdb.access a
    WHERE a.logged_at BETWEEN CASE WHEN batch.live THEN batch.logged_at ELSE least(batch.first_at, batch.logged_at) END
                          AND CASE WHEN batch.live THEN batch.logged_at ELSE least(batch.last_at, batch.logged_at) END
      AND CASE WHEN batch.live THEN a.import_id IS NULL AND a.source = 'import' AND a.writer = batch.writer
                                    AND a.origin = batch.origin
               ELSE a.import_id = batch.import_id END
$$;

CREATE OR REPLACE FUNCTION sagdb.rows_of(batch sagdb.import) RETURNS TABLE (actor text, subject text, at timestamptz)
LANGUAGE sql STABLE AS $$
    SELECT a.actor, a.subject, a.at FROM sagdb.whole_rows_of(batch) a
$$;
