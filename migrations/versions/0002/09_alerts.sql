CREATE INDEX alert_subject ON sagdb.alert (subject);

CREATE TABLE sagdb.alert_evidence (
    ticket uuid PRIMARY KEY,
    cycle_id integer NOT NULL,
    actor_name text,
    subject_name text,
    shown jsonb NOT NULL
);

CREATE INDEX alert_evidence_cycle ON sagdb.alert_evidence (cycle_id);

SELECT sagdb.make_append_only('sagdb.alert_evidence');

CREATE OR REPLACE FUNCTION sagdb.ticket_of(salt bytea, cycle_id integer, actor text, subject text, type text) RETURNS uuid
LANGUAGE sql STABLE
RETURN sagdb.ticket_for(salt || sha256(convert_to(type, 'UTF8')), cycle_id, actor, subject);
