CREATE OR REPLACE FUNCTION sagdb.passes(hit sagdb.screening, moment timestamptz) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    running integer;
    met uuid;
BEGIN
    IF hit.problem IS NOT NULL OR hit.rules = '{}' THEN
        RETURN hit.problem IS NULL;
    END IF;
    running := (sagdb.cycle_at(moment)).cycle_id;
    met := sagdb.alert_met(running, hit);
    IF met IS NULL AND sagdb.is_quiet(running, hit.actor, hit.subject, hit.rules, moment) THEN
        RETURN true;
    END IF;
    -- Without an alert, look the ticket up all the same: a request that timed out is answered before the worker has
    -- stored its alert.
    RETURN sagdb.outcome_of(coalesce(met, sagdb.ticket_of(
        (SELECT ticket_salt FROM sagdb.installation), running, hit.actor, hit.subject, hit.type))) = 'allow';
END $$;
