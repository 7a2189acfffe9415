CREATE OR REPLACE FUNCTION sagdb.screen_deferred(most integer) RETURNS integer LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    oldest timestamptz := (SELECT min(logged_at) FROM sagdb.deferred);
    cycle record := sagdb.cycle_holding(oldest);
    taken sagdb.flagged[] := CASE WHEN oldest IS NOT NULL THEN sagdb.log_deferred(most, cycle.ends_at) END;
    one sagdb.flagged;
    access sagdb.attempt;
    hit sagdb.screening;
BEGIN
    IF taken IS NULL OR sagdb.screen_set(oldest, taken, cycle.cycle_id) THEN
        RETURN cardinality(taken);
    END IF;
    -- Screening the whole set raised an error. Screen each access by itself, so that the rules that work still alert.
    FOREACH one IN ARRAY taken LOOP
        access := ROW(one.actor, one.subject, one.at, one.action, one.source, one.context);
        hit := sagdb.screen(access);
        IF hit.problem = 'table locked' THEN
            RAISE EXCEPTION 'a table that the rules read is locked' USING ERRCODE = 'lock_not_available';
        ELSIF hit.problem IS NOT NULL THEN
            INSERT INTO sagdb.unscreened (logged_at, access, problem, faults, raised)
            VALUES (one.logged_at, access, hit.problem, hit.faults, hit.rules);
        END IF;
        IF hit.rules <> '{}' THEN
            PERFORM sagdb.enqueue_access(hit, access, one.logged_at, cycle.cycle_id);
        END IF;
    END LOOP;
    RETURN cardinality(taken);
END $$;
