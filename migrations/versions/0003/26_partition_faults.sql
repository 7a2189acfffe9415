CREATE OR REPLACE FUNCTION sagdb.add_bulk_triggers(watch jsonb) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    b record;
BEGIN
    FOR b IN SELECT * FROM sagdb.bulk_triggers(jsonb_build_object('watches', jsonb_build_array(watch))) LOOP
        IF b.state <> 'sound' AND (b.owned OR b.row_state NOT IN ('O', 'A')) THEN
            EXECUTE sagdb.trigger_statement(b.name, b.relation, b.function, 'insert', false);
        END IF;
        -- Switch the row trigger off, unless it is set to ENABLE ALWAYS. Replication needs that one, as it fires no
        -- statement trigger.
        IF b.kind = 'r' AND b.owned AND b.row_state = 'O' THEN
            EXECUTE format('ALTER TABLE ONLY %s DISABLE TRIGGER %I', sagdb.label(b.relation), b.row_name);
        END IF;
    END LOOP;
END $$;
