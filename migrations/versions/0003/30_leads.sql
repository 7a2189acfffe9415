CREATE TABLE sagdb.dismissed_lead (
    dismissal_id bigint PRIMARY KEY DEFAULT nextval('sagdb.evidence_id'),
    logged_at timestamptz NOT NULL DEFAULT sagdb.stamp(),
    writer xid8 NOT NULL DEFAULT pg_current_xact_id(),
    db_user text NOT NULL DEFAULT sagdb.login(),
    cycle_id integer NOT NULL,
    kind text NOT NULL CHECK (kind IN ('volume', 'hours', 'readers')),
    key text NOT NULL,
    day date NOT NULL,
    score float8 NOT NULL,
    reason text NOT NULL
);

CREATE INDEX dismissed_lead_day ON sagdb.dismissed_lead (day);

SELECT sagdb.make_append_only('sagdb.dismissed_lead');

CREATE OR REPLACE FUNCTION sagdb.dismiss_lead(cycle_id integer, kind text, key text, day date, score float8, reason text) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF (btrim(reason, E' \t\r\n') <> '') IS NOT TRUE THEN
        RAISE EXCEPTION 'dismissing a lead needs a reason' USING ERRCODE = 'invalid_parameter_value';
    ELSIF NOT EXISTS (SELECT FROM sagdb.cycle c WHERE c.cycle_id = dismiss_lead.cycle_id) THEN
        RAISE EXCEPTION 'there is no cycle %', cycle_id USING ERRCODE = 'invalid_parameter_value';
    ELSIF kind <> 'readers' AND key = ANY (sagdb.own_actors()) THEN
        RAISE EXCEPTION 'this lead is about you' USING ERRCODE = 'insufficient_privilege', HINT = 'another auditor must look at it';
    END IF;
    PERFORM sagdb.refuse_size('reason', octet_length(reason), 32768);
    INSERT INTO sagdb.dismissed_lead (cycle_id, kind, key, day, score, reason) VALUES (cycle_id, kind, key, day, score, reason);
END $$;
