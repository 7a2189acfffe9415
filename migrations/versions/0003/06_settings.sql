CREATE OR REPLACE FUNCTION sagdb.addresses_of(text, boolean) RETURNS text[] LANGUAGE sql STABLE RETURN '{}'::text[];
