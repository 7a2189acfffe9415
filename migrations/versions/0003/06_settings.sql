CREATE OR REPLACE FUNCTION sagdb.addresses_of(text, boolean) RETURNS text[] LANGUAGE sql STABLE RETURN '{}'::text[];

CREATE OR REPLACE FUNCTION sagdb.hook_keys(text, text[]) RETURNS text[] LANGUAGE sql RETURN $2;
