CREATE INDEX unscreened_row ON sagdb.unscreened ((logged_ids[1])) WHERE import_id IS NOT NULL;
