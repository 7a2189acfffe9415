CREATE OR REPLACE FUNCTION sagdb.period_from(moment timestamptz, zone text, length interval, starts interval,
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

CREATE OR REPLACE FUNCTION sagdb.budget_share(of_cycle integer, starts timestamptz, period_starts timestamptz, period_ends timestamptz)
RETURNS float8 LANGUAGE sql STABLE
RETURN CASE WHEN of_cycle = 1 OR EXISTS (SELECT FROM sagdb.cycle WHERE cycle_id = of_cycle - 1 AND cut_by IS NOT NULL) THEN 1
            ELSE least(1, date_part('epoch', period_ends - starts) / date_part('epoch', period_ends - period_starts)) END;

CREATE OR REPLACE FUNCTION sagdb.open_cycles() RETURNS void LANGUAGE plpgsql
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
    SELECT * INTO latest FROM sagdb.config ORDER BY version DESC LIMIT 1;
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

CREATE OR REPLACE FUNCTION sagdb.adopt_config() RETURNS boolean LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    latest sagdb.config;
    running sagdb.budget;
    period record;
BEGIN
    PERFORM sagdb.open_cycles();
    SELECT * INTO latest FROM sagdb.config ORDER BY version DESC LIMIT 1;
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
