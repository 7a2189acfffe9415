-- Alerts, from the queue to the ledger.
--
-- The host's transactions only append to the queue. It has no unique key, so they never wait for one
-- another or for a worker. `sagdb.record` folds its entries into one alert for each cycle, actor, subject and type.
-- A pair gets a further alert only for a graver type, and takes part in its cycle's draw once.

CREATE TABLE sagdb.queue (
    entry_id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    -- request: someone waits at the gate. seen: the access has happened. quit, proceed: a response.
    kind text NOT NULL CHECK (kind IN ('request', 'seen', 'quit', 'proceed')),
    ticket uuid NOT NULL,
    cycle_id integer NOT NULL,
    at timestamptz NOT NULL,
    actor text NOT NULL,
    subject text NOT NULL,
    type text NOT NULL,
    rules text[] NOT NULL,
    source text NOT NULL,
    config_version integer NOT NULL,
    set_aside text,
    -- What sagdb.evidence gave when the access was screened.
    evidence jsonb
) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 1000, vacuum_truncate = false);
-- People who are waiting come before a bulk load.
CREATE INDEX queue_order ON sagdb.queue ((kind = 'seen'), entry_id) WHERE set_aside IS NULL;
CREATE INDEX queue_ticket ON sagdb.queue (ticket);

CREATE TABLE sagdb.alert (
    ticket uuid PRIMARY KEY,
    cycle_id integer NOT NULL,
    step integer NOT NULL,
    raised_at timestamptz NOT NULL,
    decided_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    actor text COLLATE "C" NOT NULL,
    subject text COLLATE "C" NOT NULL,
    type text NOT NULL,
    rules text[] NOT NULL,
    source text NOT NULL,
    config_version integer NOT NULL,
    signal text NOT NULL CHECK (signal IN ('warn', 'silent', 'none')),
    basis text NOT NULL CHECK (basis IN ('drawn', 'always', 'never', 'look-back', 'unfunded', 'unwarnable')),
    -- What the user was told. With the signal `none` it is `allow`, unless the request timed out and `on_timeout` says
    -- otherwise.
    outcome text NOT NULL CHECK (outcome IN ('allow', 'warn', 'deny')),
    policy text NOT NULL,
    warn_audit float8 NOT NULL,
    warn_skip float8 NOT NULL,
    silent_audit float8 NOT NULL,
    silent_skip float8 NOT NULL,
    audit_probability float8 NOT NULL CHECK (audit_probability BETWEEN 0 AND 1),
    audit_cost float8 NOT NULL CHECK (audit_cost > 0),
    charge float8 NOT NULL CHECK (charge >= 0),
    CHECK ((signal = 'none') = (basis = 'unwarnable')),
    UNIQUE (cycle_id, actor, subject, type)
);
CREATE INDEX alert_actor ON sagdb.alert (actor, cycle_id);
CREATE INDEX alert_subject ON sagdb.alert (subject);

-- Both names, and for each rule the values that matched, as they were when an alert was raised.
CREATE TABLE sagdb.alert_evidence (
    ticket uuid PRIMARY KEY,
    cycle_id integer NOT NULL,
    actor_name text,
    subject_name text,
    shown jsonb NOT NULL
);
CREATE INDEX alert_evidence_cycle ON sagdb.alert_evidence (cycle_id);
SELECT sagdb.make_append_only('sagdb.alert_evidence');

-- What became of a warning, and what that did to the budget: a quit's refund, or the new charge when
-- the actor got through.
CREATE TABLE sagdb.ledger (
    cycle_id integer NOT NULL REFERENCES sagdb.cycle,
    step integer NOT NULL,
    ticket uuid NOT NULL REFERENCES sagdb.alert,
    at timestamptz NOT NULL,
    kind text NOT NULL CHECK (kind IN ('quit', 'through')),
    amount float8 NOT NULL CHECK (amount >= 0),
    PRIMARY KEY (cycle_id, step),
    UNIQUE (ticket, kind)
);

-- Each request at the gate that met an alert.
CREATE TABLE sagdb.request (
    request_id bigint PRIMARY KEY DEFAULT nextval('sagdb.evidence_id'),
    logged_at timestamptz NOT NULL DEFAULT sagdb.stamp(),
    writer xid8 NOT NULL DEFAULT pg_current_xact_id(),
    writer_began timestamptz NOT NULL DEFAULT now(),
    -- Timeouts run on the real clock, whatever sagdb.now() is.
    asked_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    db_user text NOT NULL DEFAULT sagdb.caller(),
    ticket uuid NOT NULL,
    cycle_id integer NOT NULL,
    actor text NOT NULL,
    subject text NOT NULL,
    type text NOT NULL,
    rules text[] NOT NULL,
    config_version integer NOT NULL
);
CREATE INDEX request_ticket ON sagdb.request (ticket, request_id);
CREATE INDEX request_time ON sagdb.request (logged_at);

-- The first answer to a ticket. The worker and the timeout may both try to give it; the primary key lets only one win.
CREATE TABLE sagdb.answer (
    ticket uuid PRIMARY KEY,
    logged_at timestamptz NOT NULL DEFAULT sagdb.stamp(),
    writer xid8 NOT NULL DEFAULT pg_current_xact_id(),
    outcome text NOT NULL CHECK (outcome IN ('allow', 'warn', 'deny')),
    timed_out boolean NOT NULL
);
CREATE INDEX answer_time ON sagdb.answer (logged_at);

CREATE TABLE sagdb.response (
    response_id bigint PRIMARY KEY DEFAULT nextval('sagdb.evidence_id'),
    logged_at timestamptz NOT NULL DEFAULT sagdb.stamp(),
    writer xid8 NOT NULL DEFAULT pg_current_xact_id(),
    db_user text NOT NULL DEFAULT sagdb.caller(),
    ticket uuid NOT NULL,
    actor text NOT NULL,
    subject text NOT NULL,
    proceed boolean NOT NULL,
    reason text
);
CREATE INDEX response_ticket ON sagdb.response (ticket);
CREATE INDEX response_quit ON sagdb.response (actor, subject, logged_at) WHERE NOT proceed;
CREATE INDEX response_time ON sagdb.response (logged_at);

SELECT sagdb.make_append_only(t) FROM unnest(
    '{sagdb.alert, sagdb.ledger, sagdb.request, sagdb.answer, sagdb.response}'::regclass[]) t;

-- A ticket is a hash of its cycle and pair, so that transactions which cannot see each other still agree on it. The
-- salt keeps it unguessable.
CREATE FUNCTION sagdb.ticket_for(salt bytea, cycle_id integer, actor text, subject text) RETURNS uuid
LANGUAGE sql STABLE
RETURN encode(substr(sha256(
    salt || int4send(cycle_id) || convert_to(actor, 'UTF8') || '\x00'::bytea || convert_to(subject, 'UTF8')
), 1, 16), 'hex')::uuid;

CREATE FUNCTION sagdb.ticket_of(salt bytea, cycle_id integer, actor text, subject text, type text) RETURNS uuid
LANGUAGE sql STABLE
RETURN sagdb.ticket_for(salt || sha256(convert_to(type, 'UTF8')), cycle_id, actor, subject);

CREATE FUNCTION sagdb.wake_worker() RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF sagdb.notifies() THEN
        PERFORM pg_notify('sagdb', '');
    END IF;
END $$;

-- Where an entry is decided: its own cycle, or the first one after it that is not closed.
CREATE FUNCTION sagdb.deciding_cycle(queued_for integer) RETURNS integer LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN greatest(
        least(queued_for, (SELECT cycle_id FROM sagdb.cycle_at(sagdb.now()))),
        (SELECT min(cycle_id) FROM sagdb.cycle WHERE closed_at IS NULL));
END $$;
