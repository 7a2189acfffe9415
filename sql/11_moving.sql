-- Moving a watched table's rows, say out of a default partition, without logging them a second time.

-- Each transaction in which the owner had a table's triggers look away, and why.
CREATE TABLE sagdb.unseen_move (
    move_id bigint PRIMARY KEY DEFAULT nextval('sagdb.evidence_id'),
    logged_at timestamptz NOT NULL DEFAULT sagdb.stamp(),
    writer xid8 NOT NULL DEFAULT pg_current_xact_id(),
    writer_began timestamptz NOT NULL DEFAULT now(),
    db_user text NOT NULL DEFAULT sagdb.login(),
    relation text NOT NULL,
    reason text NOT NULL
);
SELECT sagdb.make_append_only('sagdb.unseen_move');

-- For the rest of this transaction, log nothing that it writes to this table, its partitions or its children.
CREATE FUNCTION sagdb.move_unseen(watched regclass, reason text) RETURNS void LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF (btrim(reason, E' \t\r\n') <> '') IS NOT TRUE THEN
        RAISE EXCEPTION 'give a reason for moving rows unseen' USING ERRCODE = 'invalid_parameter_value';
    ELSIF NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = watched AND starts_with(tgname, 'sagdb_watch_')) THEN
        RAISE EXCEPTION '% is not a watched table', watched USING ERRCODE = 'invalid_parameter_value';
    END IF;
    PERFORM sagdb.refuse_size('reason', octet_length(reason), 32768);
    INSERT INTO sagdb.unseen_move (relation, reason) VALUES (sagdb.label(watched), reason);
    PERFORM set_config('sagdb.moving', 'on', true);
END $$;

-- The setting sagdb.moving only saves the triggers from asking this every time. Anyone can write a setting, so it is the
-- record that counts: it commits or rolls back together with the rows.
CREATE FUNCTION sagdb.is_moved_unseen(written oid) RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN EXISTS (SELECT FROM sagdb.unseen_move m, sagdb.family(sagdb.relation(m.relation)) member
                   WHERE sagdb.is_own(m.writer, m.writer_began) AND member = written);
END $$;
