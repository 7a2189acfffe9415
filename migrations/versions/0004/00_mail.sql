ALTER TABLE sagdb.delivery DROP CONSTRAINT delivery_notice_id_key;

UPDATE sagdb.outbox SET mail_id = gen_random_uuid() WHERE mail_id IS NULL;
ALTER TABLE sagdb.outbox ALTER mail_id SET DEFAULT gen_random_uuid(), ALTER mail_id SET NOT NULL,
    ADD address text, ADD first_tried_at timestamptz;
