CREATE OR REPLACE FUNCTION sagdb.screen_again(kept sagdb.unscreened) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    moment timestamptz := sagdb.stamp();
    hit sagdb.screening;
BEGIN
    IF kept.import_id IS NOT NULL AND kept.access IS DISTINCT FROM kept.logged[1] THEN
        UPDATE sagdb.unscreened
        SET logged = ARRAY[access], logged_ids = ARRAY[sagdb.supersede(logged_ids[1], access, origin, moment)]
        WHERE unscreened_id = kept.unscreened_id;
    END IF;
    hit := sagdb.screen(kept.access);
    IF NOT hit.rules <@ kept.raised THEN
        PERFORM sagdb.enqueue_access(hit, kept.access, moment);
    END IF;
    -- If a `user` role's actor could not be looked up, its permit was issued to 'role NAME'. Hand that permit and
    -- the access to the actor, who is known now.
    IF starts_with((kept.access).actor, 'role ') AND hit.actor <> (kept.access).actor THEN
        UPDATE sagdb.permit SET actor = hit.actor WHERE actor = (kept.access).actor AND subject = hit.subject;
        PERFORM sagdb.log_again(kept.logged_at, (kept.access).actor, sagdb.subject_key((kept.access).subject), hit.actor);
    END IF;
    -- Before the first `apply`, keys are logged as they were spelled.
    IF kept.problem = 'no configuration' THEN
        PERFORM sagdb.log_again(kept.logged_at, (kept.access).actor, (kept.access).subject, hit.actor);
    END IF;
    IF hit.problem IS NULL THEN
        DELETE FROM sagdb.unscreened WHERE unscreened_id = kept.unscreened_id;
    ELSE
        UPDATE sagdb.unscreened
        SET access.actor = CASE WHEN starts_with((access).actor, 'role ') THEN hit.actor ELSE (access).actor END,
            problem = hit.problem, faults = hit.faults, tries = tries + 1, tried_at = clock_timestamp(),
            raised = ARRAY(SELECT unnest(raised) UNION SELECT unnest(hit.rules)), retry_at = sagdb.next_try(tries)
        WHERE unscreened_id = kept.unscreened_id;
    END IF;
    RETURN hit.problem;
END $$;

CREATE OR REPLACE FUNCTION sagdb.rescreen(most integer, since timestamptz DEFAULT NULL) RETURNS integer LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_custom_plan AS $$
DECLARE
    kept sagdb.unscreened;
    reading sagdb.reading;
    tried integer := 0;
BEGIN
    IF since IS NOT NULL THEN
        PERFORM sagdb.find_late_keys(since);
    END IF;
    FOR kept IN
        SELECT * FROM sagdb.unscreened
        WHERE CASE WHEN since IS NULL THEN retry_at <= statement_timestamp() ELSE tried_at < since END
        ORDER BY retry_at LIMIT most FOR UPDATE SKIP LOCKED
    LOOP
        -- Stop after 100 ms, because the worker decides no warnings while this call runs.
        IF since IS NULL AND tried > 0 AND clock_timestamp() > statement_timestamp() + interval '100 milliseconds' THEN
            RETURN most;
        END IF;
        tried := tried + 1;
        reading := CASE WHEN kept.watch IS NOT NULL THEN sagdb.read_row(
            kept.watch, kept.item, kept.event, kept.logged_at, coalesce(kept.known, '{}'), false) END;
        IF reading.attempts IS NOT NULL THEN
            PERFORM sagdb.settle_row(kept, reading, sagdb.stamp());
            IF sagdb.gave_up() THEN
                RETURN 0;
            END IF;
            CONTINUE;
        END IF;
        IF sagdb.screen_again(kept) = 'table locked' THEN
            RETURN 0;
        END IF;
    END LOOP;
    RETURN tried;
END $$;
