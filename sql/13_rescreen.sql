-- What becomes of an access whose screening is incomplete: it is tried again, or dismissed.

-- Log again, under the keys that they are now known to mean, the accesses that were logged at `moment` as `who` and
-- `whom`. Their first rows are superseded.
CREATE FUNCTION sagdb.log_again(moment timestamptz, who text, whom text, found_actor text) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    WITH earlier AS MATERIALIZED (
        SELECT * FROM sagdb.access a
        WHERE a.logged_at = moment AND a.source <> 'import' AND a.actor = who AND a.subject IS NOT DISTINCT FROM whom
          AND (who, whom) IS DISTINCT FROM (found_actor, sagdb.subject_key(whom))
    ), marked AS (
        INSERT INTO sagdb.superseded (access_id, by_access_id) SELECT access_id, nextval('sagdb.access_id') FROM earlier
        ON CONFLICT DO NOTHING RETURNING *)
    INSERT INTO sagdb.access (access_id, logged_at, at, actor, subject, action, source, origin, context)
    SELECT m.by_access_id, m.logged_at, e.at, found_actor, sagdb.subject_key(whom), e.action, e.source, e.origin, e.context
    FROM marked m JOIN earlier e USING (access_id);
END $$;

-- Screen one kept access again, and return the problem that is left. An imported one whose key has been found is first
-- logged under it. That row and the alert bear the same time, by which a retraction knows whose the alert is.
CREATE FUNCTION sagdb.screen_again(kept sagdb.unscreened) RETURNS text LANGUAGE plpgsql AS $$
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

-- Try up to `most` unscreened accesses again: those that are due, or all not tried `since` a time.
-- Returns how many were tried, or `most` if it stopped early.
CREATE FUNCTION sagdb.rescreen(most integer, since timestamptz DEFAULT NULL) RETURNS integer LANGUAGE plpgsql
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

-- The unscreened accesses that the owner has given up on, and why. The accesses stay in the log.
CREATE TABLE sagdb.dismissal (
    dismissal_id bigint PRIMARY KEY DEFAULT nextval('sagdb.evidence_id'),
    logged_at timestamptz NOT NULL DEFAULT sagdb.stamp(),
    writer xid8 NOT NULL DEFAULT pg_current_xact_id(),
    db_user text NOT NULL DEFAULT sagdb.login(),
    reason text NOT NULL CHECK (btrim(reason) <> ''),
    problem text NOT NULL,
    actor text,
    subject text,
    at timestamptz NOT NULL,
    action text,
    source text NOT NULL
);
CREATE INDEX dismissal_time ON sagdb.dismissal (logged_at);
SELECT sagdb.make_append_only('sagdb.dismissal');
