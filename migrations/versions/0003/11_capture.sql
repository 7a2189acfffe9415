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
    now_ids bigint[] := kept.logged_ids;
    new_id bigint;
    now_raised text[] := kept.raised;
BEGIN
    -- A row that was kept before schema 0003 has no ids.
    IF now_ids IS NULL AND kept.logged IS NOT NULL THEN
        now_ids := ARRAY(
            SELECT (SELECT a.access_id FROM sagdb.access a
                    WHERE a.logged_at = kept.logged_at AND a.origin = kept.origin AND a.at = l.at
                      AND (a.actor, a.subject) IS NOT DISTINCT FROM (sagdb.actor_key(l.actor), sagdb.subject_key(l.subject))
                      AND NOT EXISTS (SELECT FROM sagdb.superseded s WHERE s.access_id = a.access_id) LIMIT 1)
            FROM unnest(kept.logged) l);
    END IF;
    FOREACH access IN ARRAY reading.attempts LOOP
        has_keys := access.actor IS NOT NULL AND access.subject IS NOT NULL;
        is_logged := EXISTS (SELECT FROM unnest(kept.logged) l
                             WHERE (l.actor, l.subject) IS NOT DISTINCT FROM (access.actor, access.subject));
        IF NOT is_logged AND (has_keys OR kept.logged IS NULL) THEN
            INSERT INTO sagdb.access (logged_at, at, actor, subject, action, source, origin, context)
            VALUES (moment, access.at, sagdb.actor_key(access.actor), sagdb.subject_key(access.subject),
                    access.action, access.source, kept.origin, access.context)
            RETURNING access_id INTO new_id;
            now_logged := now_logged || access;
            now_ids := now_ids || new_id;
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
    IF kept.logged IS NOT NULL AND new_id IS NOT NULL THEN
        INSERT INTO sagdb.superseded (access_id, by_access_id)
        SELECT now_ids[l.ordinality], new_id FROM unnest(kept.logged) WITH ORDINALITY l
        WHERE now_ids[l.ordinality] IS NOT NULL AND NOT EXISTS (
            SELECT FROM unnest(reading.attempts) a WHERE (a.actor, a.subject) IS NOT DISTINCT FROM (l.actor, l.subject))
        ON CONFLICT DO NOTHING;
    END IF;

    IF reading.problem IS NULL OR cardinality(reading.attempts) = 0 THEN
        IF kept.unscreened_id IS NOT NULL THEN
            DELETE FROM sagdb.unscreened WHERE unscreened_id = kept.unscreened_id;
        END IF;
    ELSIF kept.unscreened_id IS NULL THEN
        INSERT INTO sagdb.unscreened (logged_at, access, problem, faults, raised, watch, origin, event, item, known, logged,
                                      logged_ids)
        VALUES (moment, access, reading.problem, reading.faults, now_raised, kept.watch, kept.origin, kept.event,
                kept.item, reading.known, now_logged, now_ids);
    ELSE
        UPDATE sagdb.unscreened
        SET problem = reading.problem, faults = reading.faults, raised = now_raised, known = reading.known,
            logged = now_logged, logged_ids = CASE WHEN kept.logged_ids IS NOT NULL OR new_id IS NOT NULL THEN now_ids END,
            tries = tries + 1, tried_at = clock_timestamp(), retry_at = sagdb.next_try(tries)
        WHERE unscreened_id = kept.unscreened_id;
    END IF;
END $$;
