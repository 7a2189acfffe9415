CREATE TYPE sagdb.flagged AS (
    actor text, subject text, at timestamptz, action text, source text, context jsonb, problem text, rules text[]);

CREATE TYPE sagdb.reading AS (attempts sagdb.attempt[], problem text, faults text[], known jsonb);

CREATE OR REPLACE FUNCTION sagdb.read_row(text, json, text, timestamptz, jsonb, boolean) RETURNS sagdb.reading
LANGUAGE sql RETURN NULL::sagdb.reading;

CREATE OR REPLACE FUNCTION sagdb.matching(sagdb.attempt) RETURNS jsonb LANGUAGE sql RETURN '{}'::jsonb;

CREATE OR REPLACE FUNCTION sagdb.merges() RETURNS boolean LANGUAGE sql STABLE RETURN false;

CREATE OR REPLACE FUNCTION sagdb.same_subjects(text) RETURNS text[] LANGUAGE sql STABLE RETURN ARRAY[sagdb.subject_key($1)];
