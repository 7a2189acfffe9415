-- A digest that waits was one mail to the whole office. It becomes one for each address.
INSERT INTO sagdb.digest SELECT cycle_id, body FROM sagdb.outbox WHERE body IS NOT NULL;
ALTER TABLE sagdb.outbox DROP body;
UPDATE sagdb.outbox SET address = coalesce((SELECT * FROM sagdb.office_addresses() LIMIT 1), '') WHERE kind = 'digest';
SELECT sagdb.queue_digest(cycle_id) FROM sagdb.outbox WHERE kind = 'digest' ORDER BY cycle_id;
