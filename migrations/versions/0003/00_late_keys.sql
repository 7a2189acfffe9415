ALTER TABLE sagdb.unscreened ADD logged_ids bigint[];

ALTER TABLE sagdb.person_log ADD access_id bigint;
