CREATE TYPE sagdb.flagged AS (
    actor text, subject text, at timestamptz, action text, source text, context jsonb, problem text, rules text[]);

CREATE TYPE sagdb.reading AS (attempts sagdb.attempt[], problem text, faults text[]);

CREATE OR REPLACE FUNCTION sagdb.read_row(text, json, text, timestamptz) RETURNS sagdb.reading
LANGUAGE sql RETURN NULL::sagdb.reading;
