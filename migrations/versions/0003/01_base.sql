CREATE OR REPLACE FUNCTION sagdb.gate_origin() RETURNS text LANGUAGE sql STABLE
RETURN sagdb.caller()::text COLLATE "default" || coalesce(' for ' || left(nullif(current_setting('sagdb.client', true), ''), 200), '');

CREATE OR REPLACE FUNCTION sagdb.refuse_change() RETURNS trigger LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF TG_OP = 'DELETE' AND pg_has_role((SELECT relowner FROM pg_class WHERE oid = TG_RELID), 'USAGE') THEN
        IF (SELECT sagdb.is_own(writer, writer_began) FROM sagdb.case_pruning ORDER BY pruning_id DESC LIMIT 1) THEN
            RETURN NULL;
        END IF;
    END IF;
    RAISE EXCEPTION 'sagdb.% is evidence and append-only: % is refused', TG_TABLE_NAME, TG_OP
        USING ERRCODE = 'insufficient_privilege', HINT = 'Only `sagdb prune` removes evidence.';
END $$;
