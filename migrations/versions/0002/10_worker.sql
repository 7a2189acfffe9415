CREATE OR REPLACE FUNCTION sagdb.tidy() RETURNS void LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    DELETE FROM sagdb.worker WHERE seen_at < clock_timestamp() - interval '1 day';
    -- An hour late, for transactions that began while the permit was good.
    DELETE FROM sagdb.permit WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM sagdb.permit WHERE expires_at < sagdb.transaction_time() - interval '1 hour'
        LIMIT 20000 FOR UPDATE SKIP LOCKED));
    PERFORM sagdb.count_import_days();
END $$;
