CREATE OR REPLACE FUNCTION sagdb.gate_origin() RETURNS text LANGUAGE sql STABLE
RETURN sagdb.caller()::text COLLATE "default" || coalesce(' for ' || left(nullif(current_setting('sagdb.client', true), ''), 200), '');
