ALTER TABLE sagdb.unscreened ADD import_id integer, ADD looked_up_in jsonb, ADD looked_up_at timestamptz;
