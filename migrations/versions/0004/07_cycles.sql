CREATE OR REPLACE FUNCTION sagdb.cycle_at(moment timestamptz,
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

CREATE OR REPLACE FUNCTION sagdb.adopt_config() RETURNS boolean LANGUAGE plpgsql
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
