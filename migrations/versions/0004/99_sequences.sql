-- A site that was moved under an earlier schema may have gone on from a sequence that was left behind. The log's last
-- pages then hold low numbers, and no longer show it.
SELECT setval('sagdb.access_id', greatest(highest, pg_sequence_last_value('sagdb.access_id')) + sagdb.access_id_margin())
FROM sagdb.last_access_id() highest WHERE highest IS NOT NULL;
