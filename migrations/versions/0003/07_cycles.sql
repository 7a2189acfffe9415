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
