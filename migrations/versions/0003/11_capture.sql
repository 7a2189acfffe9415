CREATE OR REPLACE FUNCTION sagdb.salvage(watched regclass, fields text[], numbers integer[], item jsonb, event text,
                              moment timestamptz) RETURNS sagdb.attempt LANGUAGE plpgsql STABLE AS $$
DECLARE
    access sagdb.attempt;
BEGIN
    FOR place IN 1..4 LOOP
        IF NOT item ? fields[place] THEN
            fields[place] := (SELECT attname FROM pg_attribute WHERE attrelid = watched AND attnum = numbers[place]);
        END IF;
    END LOOP;
    access := ROW(item ->> fields[1], item ->> fields[2], moment, coalesce(item ->> fields[4], event),
                   'watch', NULL);
    BEGIN
        access.at := coalesce((item ->> fields[3])::timestamptz, moment);
    EXCEPTION WHEN data_exception THEN
        NULL;
    END;
    RETURN access;
END $$;

CREATE OR REPLACE FUNCTION sagdb.settle_row(kept sagdb.unscreened, reading sagdb.reading, moment timestamptz) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    access sagdb.attempt;
    hit sagdb.screening;
    has_keys boolean;
    is_logged boolean;
    now_logged sagdb.attempt[] := kept.logged;
    now_raised text[] := kept.raised;
BEGIN
    FOREACH access IN ARRAY reading.attempts LOOP
        has_keys := access.actor IS NOT NULL AND access.subject IS NOT NULL;
        is_logged := EXISTS (SELECT FROM unnest(kept.logged) l
                             WHERE (l.actor, l.subject) IS NOT DISTINCT FROM (access.actor, access.subject));
        IF NOT is_logged AND (has_keys OR kept.logged IS NULL) THEN
            INSERT INTO sagdb.access (logged_at, at, actor, subject, action, source, origin, context)
            VALUES (moment, access.at, sagdb.actor_key(access.actor), sagdb.subject_key(access.subject),
                    access.action, access.source, kept.origin, access.context);
            now_logged := now_logged || access;
        END IF;
        -- An incomplete reading is screened on a later try, when the lock or other delay has passed. But if the watch's
        -- own SQL raised an error, a later try may never succeed. So an access that has both its keys is then screened
        -- at once.
        CONTINUE WHEN reading.problem IS NOT NULL AND NOT (has_keys AND reading.faults <> '{}');
        hit := sagdb.screen(access);
        IF hit.rules <> '{}' AND NOT (is_logged AND hit.rules <@ kept.raised) THEN
            PERFORM sagdb.enqueue_access(hit, access, moment);
            now_raised := now_raised || hit.rules;
        END IF;
        IF reading.problem IS NULL AND hit.problem IS NOT NULL THEN
            INSERT INTO sagdb.unscreened (logged_at, access, problem, faults, raised)
            VALUES (kept.logged_at, access, hit.problem, hit.faults, hit.rules);
        END IF;
    END LOOP;

    IF reading.problem IS NULL OR cardinality(reading.attempts) = 0 THEN
        IF kept.unscreened_id IS NOT NULL THEN
            DELETE FROM sagdb.unscreened WHERE unscreened_id = kept.unscreened_id;
        END IF;
    ELSIF kept.unscreened_id IS NULL THEN
        INSERT INTO sagdb.unscreened (logged_at, access, problem, faults, raised, watch, origin, event, item, known, logged)
        VALUES (moment, access, reading.problem, reading.faults, now_raised, kept.watch, kept.origin, kept.event,
                kept.item, reading.known, now_logged);
    ELSE
        UPDATE sagdb.unscreened
        SET problem = reading.problem, faults = reading.faults, raised = now_raised, known = reading.known,
            logged = now_logged, tries = tries + 1, tried_at = clock_timestamp(), retry_at = sagdb.next_try(tries)
        WHERE unscreened_id = kept.unscreened_id;
    END IF;
END $$;
