-- What the forecast learns from: counts, never keys.

-- How many accesses each import holds for each day. An import that holds none gets one row without a day, to mark it as
-- counted.
CREATE TABLE sagdb.import_day (
    import_id integer NOT NULL REFERENCES sagdb.import,
    day date,
    accesses bigint NOT NULL,
    first_at timestamptz,
    last_at timestamptz,
    UNIQUE (import_id, day)
);
ALTER TABLE sagdb.import_day REPLICA IDENTITY FULL;

-- Fill import_day for the imports that are not counted yet. Rows dated after their own import are left out, since their
-- dates must be wrong. Live imports are counted to find missing days, for which old ones are not needed.
CREATE FUNCTION sagdb.count_import_days() RETURNS void LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_custom_plan SET jit = off AS $$
DECLARE
    batch sagdb.import;
    zone text := (SELECT timezone FROM sagdb.latest_config);
BEGIN
    FOR batch IN
        SELECT * FROM sagdb.import i
        WHERE (NOT live OR logged_at > (SELECT max(logged_at) FROM sagdb.import WHERE live) - interval '24 weeks')
          AND NOT EXISTS (SELECT FROM sagdb.import_day d WHERE d.import_id = i.import_id)
    LOOP
        INSERT INTO sagdb.import_day
        SELECT batch.import_id, (at AT TIME ZONE zone)::date, count(*), min(at), max(at) FROM sagdb.rows_of(batch)
        WHERE at <= batch.logged_at GROUP BY 2 ON CONFLICT DO NOTHING;
        IF NOT FOUND THEN
            INSERT INTO sagdb.import_day (import_id, accesses) VALUES (batch.import_id, 0);
        END IF;
    END LOOP;
END $$;

-- The stretches of time that imported history covers. A day is solid if it has at least a fifth of the median day's
-- rows. A stretch runs from one solid day to another, and ends where over a week passes without one. So a quiet weekend
-- counts as observed, and a row with a stray date, or the months between two exports, do not.
CREATE FUNCTION sagdb.imported_spans() RETURNS tstzrange[] LANGUAGE sql STABLE
RETURN ARRAY(
    WITH days AS (
        SELECT day, sum(accesses) AS accesses, min(first_at) AS first_at, max(last_at) AS last_at FROM sagdb.import_day
        WHERE day IS NOT NULL AND import_id NOT IN (SELECT import_id FROM sagdb.retraction)
          AND import_id IN (SELECT import_id FROM sagdb.import WHERE NOT live) GROUP BY day
    ), solid AS (
        SELECT days.*, day - lag(day) OVER (ORDER BY day) > 7 AS after_gap
        FROM days, (SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY accesses DESC) AS usual FROM days) typical
        WHERE 5 * accesses >= usual AND (accesses > 1 OR usual = 1))
    SELECT tstzrange(min(first_at), max(last_at), '[]')
    FROM (SELECT first_at, last_at, count(*) FILTER (WHERE after_gap) OVER (ORDER BY day) AS span FROM solid) numbered
    GROUP BY span);

-- The latest whole periods before a moment that sagdb saw, live or by import, newest first. They stop where
-- `prune --cases` has been, since a period without its alerts would pass for a quiet one.
CREATE FUNCTION sagdb.observed_periods(before timestamptz, zone text, length interval, most integer)
RETURNS TABLE (starts_at timestamptz, ends_at timestamptz) LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    installed timestamptz := (SELECT logged_at FROM sagdb.config WHERE version = 1);
    -- Days start where they do for the cycle that is being forecast.
    starts interval := (SELECT f.starts FROM sagdb.config f WHERE f.version = coalesce(
        (SELECT max(config_version) FROM sagdb.cycle WHERE period_starts_at = before), (SELECT version FROM sagdb.latest_config)));
    spans tstzrange[] := sagdb.imported_spans();
    imported timestamptz;
    pruned_until timestamptz := (SELECT max(p.ends_at) FROM sagdb.case_pruning p);
BEGIN
    starts_at := before;
    WHILE most > 0 LOOP
        SELECT p.starts_at, p.ends_at INTO starts_at, ends_at
        FROM sagdb.period_from(starts_at - interval '1 microsecond', zone, length, starts) p;
        EXIT WHEN starts_at < pruned_until;
        IF starts_at < installed THEN
            SELECT max(upper(span)) INTO imported FROM unnest(spans) span WHERE lower(span) < ends_at;
            EXIT WHEN imported IS NULL;
            IF imported < starts_at THEN
                starts_at := (sagdb.period_from(imported, zone, length, starts)).ends_at;
                CONTINUE;
            END IF;
        END IF;
        RETURN NEXT;
        most := most - 1;
    END LOOP;
END $$;

-- One period's alerts, a pair once for each type, with their position in it from 0 to 1.
CREATE FUNCTION sagdb.period_alerts(starts timestamptz, ends timestamptz)
RETURNS TABLE (type text, at float8) LANGUAGE sql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off
BEGIN ATOMIC
    SELECT DISTINCT ON (actor, subject, type) type,
           date_part('epoch', raised_at - starts) / date_part('epoch', ends - starts)
    FROM (
        SELECT a.actor, a.subject, a.type, a.raised_at FROM sagdb.alert a
        WHERE a.cycle_id = ANY (ARRAY(SELECT cycle_id FROM sagdb.cycle WHERE starts_at < ends AND ends_at > starts))
          AND a.ticket NOT IN (SELECT unnest(tickets) FROM sagdb.retraction)
        UNION ALL
        SELECT actor, subject, type, raised_at FROM sagdb.past_alert p
        WHERE NOT EXISTS (SELECT FROM sagdb.retraction r WHERE r.import_id = p.import_id)
          AND (p.import_id IS NOT NULL OR NOT EXISTS (
              SELECT FROM sagdb.past_alert twin JOIN sagdb.retraction USING (import_id)
              WHERE (twin.raised_at, twin.actor, twin.subject) = (p.raised_at, p.actor, p.subject)))
    ) every_alert
    WHERE raised_at >= starts AND raised_at < ends
    ORDER BY actor, subject, type, raised_at;
END;

-- Changes whenever history is imported, retracted or pruned.
CREATE FUNCTION sagdb.history_version() RETURNS bigint LANGUAGE sql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp
RETURN (SELECT count(*) FROM sagdb.import_day JOIN sagdb.import USING (import_id) WHERE NOT live) + (SELECT count(*) FROM sagdb.retraction)
       + (SELECT coalesce(max(pruning_id), 0) FROM sagdb.case_pruning);

-- How many alerts came by the gate, by cycle and type: in one cycle, and in the latest 14 days of cycles with alerts
-- before it. Alerts that are still queued count too, so the result does not depend on how far the worker has got.
-- Imported history is left out: an old log has no access by the gate, whether or not the site uses the gate now.
-- `would_warn` says whether a plan meant to warn any of them, or was only a stand-in that could not.
CREATE FUNCTION sagdb.gate_counts(running integer)
RETURNS TABLE (cycle_id integer, type text, alerts bigint, by_gate bigint, would_warn boolean) LANGUAGE sql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off
BEGIN ATOMIC
    WITH latest AS (
        SELECT ends_at FROM sagdb.cycle WHERE cycle_id = (SELECT max(cycle_id) FROM sagdb.alert WHERE cycle_id < running)
    ), since AS (
        SELECT coalesce(min(c.cycle_id), 0) AS cycle_id FROM sagdb.cycle c, latest
        WHERE c.ends_at > latest.ends_at - interval '14 days')
    SELECT cycle_id, type, count(*), count(*) FILTER (WHERE source = 'gate'), bool_or(would_warn)
    FROM (
        SELECT cycle_id, type, source, warn_audit + warn_skip > 0 OR policy IN ('sse', 'fallback') AS would_warn
        FROM sagdb.alert
        WHERE cycle_id BETWEEN (TABLE since) AND running AND ticket NOT IN (SELECT unnest(tickets) FROM sagdb.retraction)
        UNION ALL
        (SELECT DISTINCT ON (cycle_id, actor, subject, type) cycle_id, type, source, false FROM sagdb.queue q
         WHERE kind IN ('request', 'seen') AND cycle_id BETWEEN (TABLE since) AND running
           AND NOT EXISTS (SELECT FROM sagdb.alert a WHERE a.ticket = q.ticket)
         ORDER BY cycle_id, actor, subject, type, entry_id)
    ) every_alert
    GROUP BY cycle_id, type;
END;
