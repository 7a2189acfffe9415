-- Helpers for reading keys.

-- Casts that give NULL, not an error, for text that is no value of the type.
CREATE FUNCTION sagdb.as_integer(key text) RETURNS bigint LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE
    WHEN key COLLATE "C" !~ '^\s*[+-]?[0-9]+\s*$' OR length(key) > 100 THEN NULL
    WHEN length(key) < 19 THEN key::bigint
    WHEN key::numeric BETWEEN -9223372036854775808 AND 9223372036854775807 THEN key::bigint
END;

CREATE FUNCTION sagdb.as_numeric(key text) RETURNS numeric LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE
    WHEN key COLLATE "C" ~ '^\s*[+-]?[0-9]+(\.[0-9]*)?\s*$' AND length(key) <= 100 THEN trim_scale(key::numeric)
END;

CREATE FUNCTION sagdb.as_uuid(key text) RETURNS uuid LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE
    WHEN btrim(key, '{} ') COLLATE "C" ~* '^([0-9a-f]{4}-?){7}[0-9a-f]{4}$' THEN btrim(key, '{} ')::uuid
END;
