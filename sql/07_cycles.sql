-- The calendar. Cycles are numbered from 1 and follow each other without a gap.

CREATE TABLE sagdb.cycle (
    cycle_id integer PRIMARY KEY CHECK (cycle_id > 0),
    starts_at timestamptz NOT NULL,
    ends_at timestamptz NOT NULL CHECK (ends_at > starts_at),
    -- The calendar period around the cycle. They differ where `close-cycle --now` split a period.
    period_starts_at timestamptz NOT NULL,
    period_ends_at timestamptz NOT NULL,
    config_version integer NOT NULL REFERENCES sagdb.config,
    budget float8 NOT NULL,
    reserve float8 NOT NULL,
    commitment text NOT NULL,
    -- The id and start time of the transaction that ended the cycle early, by `close-cycle --now`.
    cut_by xid8,
    cut_began timestamptz,
    closed_at timestamptz
);
CREATE INDEX cycle_unclosed ON sagdb.cycle (cycle_id) WHERE closed_at IS NULL;
CREATE INDEX cycle_cut ON sagdb.cycle (ends_at) WHERE cut_by IS NOT NULL;

CREATE TRIGGER append_only BEFORE DELETE OR TRUNCATE ON sagdb.cycle
FOR EACH STATEMENT EXECUTE FUNCTION sagdb.refuse_change();
CREATE TRIGGER final_when_closed BEFORE UPDATE ON sagdb.cycle
FOR EACH ROW WHEN (OLD.closed_at IS NOT NULL) EXECUTE FUNCTION sagdb.refuse_change();

CREATE TABLE sagdb.secret (
    cycle_id integer PRIMARY KEY REFERENCES sagdb.cycle,
    secret bytea NOT NULL
);
SELECT sagdb.make_append_only('sagdb.secret');

-- `step` counts the charges and refunds so far. A worker's batch is recorded only if `step` is still what the worker
-- read, so two workers cannot spend the same budget.
CREATE TABLE sagdb.budget (
    cycle_id integer PRIMARY KEY REFERENCES sagdb.cycle,
    remaining float8 NOT NULL CHECK (remaining >= 0 AND remaining < 'Infinity'),
    alerts integer NOT NULL DEFAULT 0,
    step integer NOT NULL DEFAULT 0,
    warnings integer NOT NULL DEFAULT 0
) WITH (fillfactor = 50);
CREATE TRIGGER append_only BEFORE DELETE OR TRUNCATE ON sagdb.budget
FOR EACH STATEMENT EXECUTE FUNCTION sagdb.refuse_change();

-- The period around a moment. Boundaries lie on the zone's wall clock, counted from `starts` on a Monday.
CREATE FUNCTION sagdb.period_from(moment timestamptz, zone text, length interval, starts interval,
                                  OUT starts_at timestamptz, OUT ends_at timestamptz)
LANGUAGE plpgsql STABLE STRICT SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    wall timestamp := (moment AT TIME ZONE zone) - starts;
    boundary timestamptz;
BEGIN
    wall := CASE WHEN date_part('month', length) > 0 THEN date_trunc('month', wall)
                 ELSE date_bin(length, wall, '2001-01-01') END;
    -- The neighbouring boundaries are tried too, because a wall time can be missing or come twice when the clocks
    -- change.
    FOR step IN -2..3 LOOP
        boundary := (wall + step * length + starts) AT TIME ZONE zone;
        IF boundary <= moment THEN
            starts_at := greatest(starts_at, boundary);
        ELSE
            ends_at := least(ends_at, boundary);
        END IF;
    END LOOP;
END $$;

CREATE FUNCTION sagdb.period(moment timestamptz, zone text, length interval,
                             OUT starts_at timestamptz, OUT ends_at timestamptz)
LANGUAGE sql STABLE STRICT RETURN sagdb.period_from(moment, zone, length, '0');

-- The cycle running at a present moment, whether or not anyone has opened it yet. It writes and
-- locks nothing, so that the host never waits at a boundary.
CREATE FUNCTION sagdb.cycle_at(moment timestamptz,
                               OUT cycle_id integer, OUT ends_at timestamptz, OUT config_version integer)
LANGUAGE plpgsql STABLE AS $$
DECLARE
    latest sagdb.config;
BEGIN
    SELECT c.cycle_id, c.ends_at, c.config_version INTO cycle_id, ends_at, config_version
    FROM sagdb.cycle c ORDER BY c.cycle_id DESC LIMIT 1;
    -- A snapshot from before the first apply sees no cycle.
    cycle_id := coalesce(cycle_id, 1);
    IF moment >= ends_at THEN
        SELECT * INTO latest FROM sagdb.latest_config;
        config_version := latest.version;
        WHILE moment >= ends_at LOOP
            cycle_id := cycle_id + 1;
            ends_at := (sagdb.period_from(ends_at, latest.timezone, latest.length, latest.starts)).ends_at;
        END LOOP;
    END IF;
END $$;

-- The share of the budget that a cycle gets. One that a change of the calendar has left shorter than its period gets
-- that much less. The first cycle, and one that follows `close-cycle --now`, get all of it.
CREATE FUNCTION sagdb.budget_share(of_cycle integer, starts timestamptz, period_starts timestamptz, period_ends timestamptz)
RETURNS float8 LANGUAGE sql STABLE
RETURN CASE WHEN of_cycle = 1 OR EXISTS (SELECT FROM sagdb.cycle WHERE cycle_id = of_cycle - 1 AND cut_by IS NOT NULL) THEN 1
            ELSE least(1, date_part('epoch', period_ends - starts) / date_part('epoch', period_ends - period_starts)) END;

-- Open every cycle up to the running one. Does nothing before the first apply.
CREATE FUNCTION sagdb.open_cycles() RETURNS void LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    moment timestamptz := sagdb.now();
    latest sagdb.config;
    last_id integer;
    last_end timestamptz;
    period record;
    secret bytea;
    share float8;
BEGIN
    IF moment < (SELECT ends_at FROM sagdb.cycle ORDER BY cycle_id DESC LIMIT 1) THEN
        RETURN;
    END IF;
    PERFORM FROM sagdb.installation FOR UPDATE;
    SELECT * INTO latest FROM sagdb.latest_config;
    IF NOT FOUND THEN
        RETURN;
    END IF;
    SELECT cycle_id, ends_at INTO last_id, last_end FROM sagdb.cycle ORDER BY cycle_id DESC LIMIT 1;
    WHILE last_end IS NULL OR last_end <= moment LOOP
        period := sagdb.period_from(coalesce(last_end, moment), latest.timezone, latest.length, latest.starts);
        last_id := coalesce(last_id, 0) + 1;
        secret := sagdb.new_secret();
        share := sagdb.budget_share(last_id, last_end, period.starts_at, period.ends_at);
        INSERT INTO sagdb.cycle (cycle_id, starts_at, ends_at, period_starts_at, period_ends_at,
                                 config_version, budget, reserve, commitment)
        VALUES (last_id, coalesce(last_end, period.starts_at), period.ends_at, period.starts_at, period.ends_at,
                latest.version, latest.budget * share, latest.reserve, encode(sha256(secret), 'hex'));
        INSERT INTO sagdb.secret VALUES (last_id, secret);
        INSERT INTO sagdb.budget VALUES (last_id, latest.budget * share * (1 - latest.reserve));
        last_end := period.ends_at;
    END LOOP;
END $$;

-- Put the running cycle under the latest configuration if it has no alert yet. Returns whether it is.
CREATE FUNCTION sagdb.adopt_config() RETURNS boolean LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    latest sagdb.config;
    running sagdb.budget;
    period record;
BEGIN
    PERFORM sagdb.open_cycles();
    SELECT * INTO latest FROM sagdb.latest_config;
    SELECT * INTO running FROM sagdb.budget ORDER BY cycle_id DESC LIMIT 1 FOR UPDATE;
    IF running.step = 0 AND NOT EXISTS (SELECT FROM sagdb.queue WHERE cycle_id >= running.cycle_id) THEN
        period := sagdb.period_from(sagdb.now(), latest.timezone, latest.length, latest.starts);
        UPDATE sagdb.cycle
        SET starts_at = CASE cycle_id WHEN 1 THEN period.starts_at ELSE starts_at END, ends_at = period.ends_at,
            period_starts_at = period.starts_at, period_ends_at = period.ends_at,
            config_version = latest.version, reserve = latest.reserve,
            budget = latest.budget * sagdb.budget_share(cycle_id, starts_at, period.starts_at, period.ends_at)
        WHERE cycle_id = running.cycle_id;
        UPDATE sagdb.budget b SET remaining = c.budget * (1 - c.reserve)
        FROM sagdb.cycle c WHERE c.cycle_id = b.cycle_id AND b.cycle_id = running.cycle_id;
    END IF;
    RETURN (SELECT config_version = latest.version FROM sagdb.cycle WHERE cycle_id = running.cycle_id);
END $$;

-- End the running cycle now, and start the next with a full budget. Returns the one that ended.
CREATE FUNCTION sagdb.end_cycle_now() RETURNS integer LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    ended integer;
BEGIN
    PERFORM FROM sagdb.installation FOR UPDATE;
    PERFORM sagdb.open_cycles();
    UPDATE sagdb.cycle
    SET ends_at = least(ends_at, greatest(sagdb.now(), starts_at) + interval '1 microsecond'),
        cut_by = pg_current_xact_id(), cut_began = now()
    WHERE cycle_id = (SELECT max(cycle_id) FROM sagdb.cycle)
    RETURNING cycle_id INTO ended;
    PERFORM sagdb.open_cycles();
    RETURN ended;
END $$;

-- Whether a cycle has ended beyond recall. An early end counts only once it is committed: otherwise an auditor could
-- end the running cycle, read its secret and roll back.
CREATE FUNCTION sagdb.has_ended(cycle sagdb.cycle) RETURNS boolean LANGUAGE sql VOLATILE
RETURN cycle.ends_at <= sagdb.now() AND NOT coalesce(sagdb.is_own(cycle.cut_by, cycle.cut_began), false);
