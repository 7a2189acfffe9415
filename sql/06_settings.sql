-- Every configuration that was ever applied. `document` is the whole file; the other columns and
-- tables are the parts of it that SQL needs.

CREATE TABLE sagdb.config (
    version integer PRIMARY KEY,
    logged_at timestamptz NOT NULL DEFAULT sagdb.stamp(),
    writer xid8 NOT NULL DEFAULT pg_current_xact_id(),
    db_user text NOT NULL DEFAULT sagdb.login(),
    document json NOT NULL,
    timezone text NOT NULL,
    length interval NOT NULL CHECK (length BETWEEN '1 hour' AND '31 days'),
    budget float8 NOT NULL CHECK (budget >= 0 AND budget < 'Infinity'),
    reserve float8 NOT NULL CHECK (reserve >= 0 AND reserve < 1),
    timeout interval NOT NULL CHECK (timeout > '0'),
    on_timeout text NOT NULL CHECK (on_timeout IN ('warn', 'allow', 'deny')),
    grace interval NOT NULL CHECK (grace >= '0'),
    starts interval NOT NULL DEFAULT '0',
    quiet interval,
    cleared interval,
    -- The types that give notices. These three are NULL in a configuration that an earlier sagdb stored.
    noticed text[],
    notice_every interval,
    max_notices integer
);

CREATE VIEW sagdb.latest_config AS SELECT * FROM sagdb.config ORDER BY version DESC LIMIT 1;

CREATE TABLE sagdb.rule (
    version integer NOT NULL REFERENCES sagdb.config,
    exempts boolean NOT NULL,
    name text NOT NULL,
    condition text NOT NULL,
    explanation text,
    PRIMARY KEY (version, exempts, name)
);

CREATE TABLE sagdb.alert_type (
    version integer NOT NULL REFERENCES sagdb.config,
    name text NOT NULL,
    rules text[] NOT NULL CHECK (cardinality(rules) > 0),
    auditor_caught float8 NOT NULL CHECK (auditor_caught >= 0),
    auditor_missed float8 NOT NULL CHECK (auditor_missed < 0),
    attacker_caught float8 NOT NULL CHECK (attacker_caught < 0),
    attacker_missed float8 NOT NULL CHECK (attacker_missed > 0),
    audit_cost float8 NOT NULL CHECK (audit_cost > 0),
    quit_probability float8 NOT NULL CHECK (quit_probability BETWEEN 0 AND 1),
    quit_loss float8 NOT NULL CHECK (quit_loss <= 0),
    expected_alerts float8 NOT NULL CHECK (expected_alerts >= 0),
    warn text NOT NULL CHECK (warn IN ('optimal', 'always', 'never')),
    message text NOT NULL,
    PRIMARY KEY (version, name)
);

SELECT sagdb.make_append_only(t) FROM unnest('{sagdb.config, sagdb.rule, sagdb.alert_type}'::regclass[]) t;

-- One access. This type, and the arguments and columns called `attempt` or `attempts`, were released under those names
-- and keep them. They all mean an access, never a retry.
CREATE TYPE sagdb.attempt AS (
    actor text, subject text, at timestamptz, action text, source text, context jsonb);

-- What screening found for one access. `problem` says why the screening is incomplete, and `faults` names the rules
-- that raised an error. The type and version are found together with the rules, so that an `apply` in between cannot
-- mix two configurations.
CREATE TYPE sagdb.screening AS (
    actor text, subject text, rules text[], problem text, faults text[], type text, version integer);

-- An access as the screening of a whole set found it: with the rules that it matched, or with a problem. Only one that
-- was deferred has a `logged_at`.
CREATE TYPE sagdb.flagged AS (
    actor text, subject text, at timestamptz, action text, source text, context jsonb, logged_at timestamptz,
    problem text, rules text[]);

-- The accesses that one watched row stands for. With a `problem` they are incomplete, and `faults` names the SQL that
-- raised an error. `known` holds the values that could be read, so that they need not be read again.
CREATE TYPE sagdb.reading AS (attempts sagdb.attempt[], problem text, faults text[], known jsonb);

-- `sagdb apply` replaces the bodies below with the compiled configuration. These are what holds
-- before the first apply: accesses are stored, and screened once there are rules.

CREATE FUNCTION sagdb.screen(sagdb.attempt) RETURNS sagdb.screening LANGUAGE sql
RETURN ROW(($1).actor, ($1).subject, '{}', 'no configuration', '{}', NULL, NULL)::sagdb.screening;

-- Read the accesses out of one watched row. The arguments are the watch, the row, its event and moment, the values
-- known from an earlier try (NULL at first), and whether to leave look-ups for later. It gives NULL where there is no
-- such watch.
CREATE FUNCTION sagdb.read_row(text, json, text, timestamptz, jsonb, boolean) RETURNS sagdb.reading
LANGUAGE sql RETURN NULL::sagdb.reading;

CREATE FUNCTION sagdb.screen_set(timestamptz, sagdb.flagged[], integer) RETURNS boolean LANGUAGE sql RETURN false;
CREATE FUNCTION sagdb.matching(sagdb.attempt) RETURNS jsonb LANGUAGE sql RETURN '{}'::jsonb;
CREATE FUNCTION sagdb.merges() RETURNS boolean LANGUAGE sql STABLE RETURN false;
CREATE FUNCTION sagdb.type_of(text[]) RETURNS text LANGUAGE sql STABLE RETURN NULL::text;
CREATE FUNCTION sagdb.applied_version() RETURNS integer LANGUAGE sql STABLE RETURN NULL::integer;
CREATE FUNCTION sagdb.notifies() RETURNS boolean LANGUAGE sql STABLE RETURN true;
CREATE FUNCTION sagdb.protects() RETURNS boolean LANGUAGE sql STABLE RETURN false;
CREATE FUNCTION sagdb.actor_key(text) RETURNS text LANGUAGE sql STABLE RETURN $1;
CREATE FUNCTION sagdb.subject_key(text) RETURNS text LANGUAGE sql STABLE RETURN $1;
CREATE FUNCTION sagdb.actor_of_login(text) RETURNS text LANGUAGE sql STABLE RETURN $1;
CREATE FUNCTION sagdb.actor_name(text) RETURNS text LANGUAGE sql STABLE RETURN NULL::text;
CREATE FUNCTION sagdb.subject_name(text) RETURNS text LANGUAGE sql STABLE RETURN NULL::text;
-- The mail addresses of an actor ($1), or with $2 those of the actor's manager.
CREATE FUNCTION sagdb.addresses_of(text, boolean) RETURNS text[] LANGUAGE sql STABLE RETURN '{}'::text[];
-- How many actors have a mail address.
CREATE FUNCTION sagdb.holders_of(text) RETURNS bigint LANGUAGE sql STABLE RETURN 0;
-- The actor's and the subject's key in a CDS Hooks request ($1), where $2 holds their defaults.
CREATE FUNCTION sagdb.hook_keys(text, text[]) RETURNS text[] LANGUAGE sql RETURN $2;
CREATE FUNCTION sagdb.same_subjects(text) RETURNS text[] LANGUAGE sql STABLE RETURN ARRAY[sagdb.subject_key($1)];
CREATE FUNCTION sagdb.evidence(sagdb.attempt, text[]) RETURNS jsonb LANGUAGE sql RETURN NULL::jsonb;
CREATE FUNCTION sagdb.find_people(text, text, integer) RETURNS TABLE (key text, name text) LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT NULL::text, NULL::text WHERE false;
END;
CREATE FUNCTION sagdb.actors_of_login(text) RETURNS SETOF text LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT sagdb.actor_key(sagdb.actor_of_login($1));
END;
