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

-- The keys in a JSON value: each element of an array, or else the value itself.
CREATE FUNCTION sagdb.json_keys(keys jsonb) RETURNS text[] LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
RETURN CASE jsonb_typeof(keys)
    WHEN 'array' THEN ARRAY(SELECT jsonb_array_elements_text(keys))
    WHEN 'null' THEN NULL
    ELSE ARRAY[keys #>> '{}']
END;

-- A JSON object as it is, and any other value as an object's one member.
CREATE FUNCTION sagdb.as_object(name text, item jsonb) RETURNS jsonb LANGUAGE sql STABLE PARALLEL SAFE
RETURN CASE WHEN item IS NULL THEN '{}' WHEN jsonb_typeof(item) = 'object' THEN item ELSE jsonb_build_object(name, item) END;
