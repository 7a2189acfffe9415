CREATE TYPE sagdb.flagged AS (
    actor text, subject text, at timestamptz, action text, source text, context jsonb, logged_at timestamptz,
    problem text, rules text[]);

CREATE TYPE sagdb.reading AS (attempts sagdb.attempt[], problem text, faults text[], known jsonb);

CREATE OR REPLACE FUNCTION sagdb.read_row(text, json, text, timestamptz, jsonb, boolean) RETURNS sagdb.reading
LANGUAGE sql RETURN NULL::sagdb.reading;

CREATE OR REPLACE FUNCTION sagdb.screen_set(timestamptz, sagdb.flagged[], integer) RETURNS boolean LANGUAGE sql RETURN false;

CREATE OR REPLACE FUNCTION sagdb.matching(sagdb.attempt) RETURNS jsonb LANGUAGE sql RETURN '{}'::jsonb;

CREATE OR REPLACE FUNCTION sagdb.merges() RETURNS boolean LANGUAGE sql STABLE RETURN false;

CREATE OR REPLACE FUNCTION sagdb.same_subjects(text) RETURNS text[] LANGUAGE sql STABLE RETURN ARRAY[sagdb.subject_key($1)];

CREATE OR REPLACE FUNCTION sagdb.evidence(sagdb.attempt, text[]) RETURNS jsonb LANGUAGE sql RETURN NULL::jsonb;

CREATE OR REPLACE FUNCTION sagdb.find_people(text, text, integer) RETURNS TABLE (key text, name text) LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT NULL::text, NULL::text WHERE false;
END;

CREATE OR REPLACE FUNCTION sagdb.actors_of_login(text) RETURNS SETOF text LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT sagdb.actor_key(sagdb.actor_of_login($1));
END;
