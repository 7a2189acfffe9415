CREATE OR REPLACE FUNCTION sagdb.replace_kept_row(kept sagdb.unscreened, attempts sagdb.attempt[]) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    attempt sagdb.attempt;
    is_logged boolean;
    hit sagdb.screening;
BEGIN
    DELETE FROM sagdb.unscreened WHERE unscreened_id = kept.unscreened_id;
    FOREACH attempt IN ARRAY attempts LOOP
        is_logged := (attempt.actor, attempt.subject) IS NOT DISTINCT FROM ((kept.access).actor, (kept.access).subject);
        hit := sagdb.screen(attempt);
        IF NOT is_logged THEN
            INSERT INTO sagdb.access (logged_at, at, actor, subject, action, source, origin, context)
            VALUES (sagdb.stamp(), attempt.at, hit.actor, hit.subject, attempt.action, attempt.source, kept.origin,
                    attempt.context);
        END IF;
        IF hit.rules <> '{}' AND NOT (is_logged AND hit.rules <@ kept.raised) THEN
            PERFORM sagdb.enqueue_seen(hit, attempt.source, sagdb.now());
        END IF;
        IF hit.problem IS NOT NULL THEN
            INSERT INTO sagdb.unscreened (logged_at, access, problem, faults, raised)
            VALUES (kept.logged_at, attempt, hit.problem, hit.faults, hit.rules);
        END IF;
    END LOOP;
END $$;

CREATE OR REPLACE FUNCTION sagdb.rescreen(most integer, since timestamptz DEFAULT NULL) RETURNS integer LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_custom_plan AS $$
DECLARE
    kept sagdb.unscreened;
    reading sagdb.reading;
    hit sagdb.screening;
    tried integer := 0;
BEGIN
    FOR kept IN
        SELECT * FROM sagdb.unscreened
        WHERE CASE WHEN since IS NULL THEN retry_at <= statement_timestamp() ELSE tried_at < since END
        ORDER BY retry_at LIMIT most FOR UPDATE SKIP LOCKED
    LOOP
        tried := tried + 1;
        reading := CASE WHEN kept.watch IS NOT NULL
                        THEN sagdb.read_row(kept.watch, kept.item, kept.event, kept.logged_at) END;
        IF reading.attempts IS NOT NULL THEN
            PERFORM sagdb.replace_kept_row(kept, reading.attempts);
            CONTINUE;
        END IF;
        hit := sagdb.screen(kept.access);
        IF NOT hit.rules <@ kept.raised THEN
            PERFORM sagdb.enqueue_seen(hit, (kept.access).source, sagdb.now());
        END IF;
        -- A `user` role whose actor could not be looked up holds its permit under the role's name.
        IF starts_with((kept.access).actor, 'role ') AND hit.actor <> (kept.access).actor THEN
            UPDATE sagdb.permit SET actor = hit.actor WHERE actor = (kept.access).actor AND subject = hit.subject;
        END IF;
        IF coalesce(reading.problem, hit.problem) IS NULL THEN
            DELETE FROM sagdb.unscreened WHERE unscreened_id = kept.unscreened_id;
        ELSE
            UPDATE sagdb.unscreened
            SET problem = coalesce(reading.problem, hit.problem), faults = reading.faults || hit.faults,
                tries = tries + 1, tried_at = clock_timestamp(),
                raised = ARRAY(SELECT unnest(raised) UNION SELECT unnest(hit.rules)),
                retry_at = clock_timestamp() + least(2 ^ least(tries, 20), 86400) * interval '1 second'
            WHERE unscreened_id = kept.unscreened_id;
        END IF;
        IF hit.problem = 'table locked' THEN
            RETURN 0;
        END IF;
    END LOOP;
    RETURN tried;
END $$;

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
