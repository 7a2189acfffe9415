ALTER TABLE sagdb.config ADD noticed text[], ADD notice_every interval, ADD max_notices integer;
