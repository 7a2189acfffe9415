CREATE OR REPLACE FUNCTION sagdb.json_keys(keys jsonb) RETURNS text[] LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
RETURN CASE jsonb_typeof(keys)
    WHEN 'array' THEN ARRAY(SELECT jsonb_array_elements_text(keys))
    WHEN 'null' THEN NULL
    ELSE ARRAY[keys #>> '{}']
END;

CREATE OR REPLACE FUNCTION sagdb.as_object(name text, item jsonb) RETURNS jsonb LANGUAGE sql STABLE PARALLEL SAFE
RETURN CASE WHEN item IS NULL THEN '{}' WHEN jsonb_typeof(item) = 'object' THEN item ELSE jsonb_build_object(name, item) END;
