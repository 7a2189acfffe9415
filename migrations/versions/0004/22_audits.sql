CREATE OR REPLACE VIEW sagdb.latest_verdict AS
SELECT * FROM sagdb.verdict v
WHERE NOT EXISTS (SELECT FROM sagdb.verdict later WHERE later.ticket = v.ticket AND later.verdict_id > v.verdict_id);
