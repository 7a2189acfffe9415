CREATE OR REPLACE FUNCTION sagdb.holds_permit(wanted text, named text) RETURNS boolean LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    reader text;
BEGIN
    -- The same as sagdb.reader(named). PostgreSQL sets an expression up anew in each transaction that reaches it, so
    -- the short way makes an application's read by key cheaper.
    IF named <> '' AND sagdb.is_app(sagdb.caller()) THEN
        reader := sagdb.actor_key(named);
    ELSE
        reader := sagdb.reader(named);
    END IF;
    PERFORM FROM sagdb.valid_permit
    WHERE actor = reader COLLATE "C" AND subject = wanted COLLATE "C" AND NOT sagdb.is_own(writer, writer_began) LIMIT 1;
    RETURN FOUND;
END $$;
