CREATE OR REPLACE VIEW sagdb.latest_config AS SELECT * FROM sagdb.config ORDER BY version DESC LIMIT 1;

CREATE OR REPLACE FUNCTION sagdb.holders_of(text) RETURNS bigint LANGUAGE sql STABLE RETURN 0;
