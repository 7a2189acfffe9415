-- The clock, the caller's identity, and what makes a table evidence.

-- The clock that places an access in a cycle. The demo and the tests move it by redefining these two functions as the
-- schema's owner. It reads no setting, so an application role cannot move it.
CREATE FUNCTION sagdb.now() RETURNS timestamptz LANGUAGE sql VOLATILE
RETURN pg_catalog.clock_timestamp();

CREATE FUNCTION sagdb.transaction_time() RETURNS timestamptz LANGUAGE sql STABLE
RETURN pg_catalog.now();

-- The time to write on a row of evidence. It makes the transaction take its id first. So when a cycle closes, every row
-- dated before the close is either committed, or written by a transaction that the seal lists as still in flight.
CREATE FUNCTION sagdb.stamp() RETURNS timestamptz LANGUAGE sql VOLATILE
RETURN CASE WHEN pg_current_xact_id() IS NOT NULL THEN sagdb.now() END;

-- Whether the calling transaction itself wrote a row. The start time is compared too, because transaction ids are used
-- again after a restore into another cluster.
CREATE FUNCTION sagdb.is_own(writer xid8, writer_began timestamptz) RETURNS boolean LANGUAGE sql STABLE
RETURN writer_began = pg_catalog.now() AND writer IS NOT DISTINCT FROM pg_current_xact_id_if_assigned();

-- Marker functions. A database role holds one of sagdb's four roles exactly when it may execute that role's marker. So
-- membership, renames, dumps and restores all work as they do for any privilege.
CREATE FUNCTION sagdb.role_app() RETURNS boolean LANGUAGE sql IMMUTABLE RETURN true;
CREATE FUNCTION sagdb.role_user() RETURNS boolean LANGUAGE sql IMMUTABLE RETURN true;
CREATE FUNCTION sagdb.role_worker() RETURNS boolean LANGUAGE sql IMMUTABLE RETURN true;
CREATE FUNCTION sagdb.role_auditor() RETURNS boolean LANGUAGE sql IMMUTABLE RETURN true;

-- The calling role. Inside a definer function, current_user is the owner instead.
CREATE FUNCTION sagdb.caller() RETURNS name LANGUAGE sql STABLE
RETURN CASE current_setting('role') WHEN 'none' THEN session_user ELSE current_setting('role')::name END;

-- What the log keeps of who asked the gate: the role, and the client that the role says it serves, as the gateway does.
CREATE FUNCTION sagdb.gate_origin() RETURNS text LANGUAGE sql STABLE
RETURN sagdb.caller()::text COLLATE "default" || coalesce(' for ' || left(nullif(current_setting('sagdb.client', true), ''), 200), '');

CREATE FUNCTION sagdb.is_app(who name) RETURNS boolean LANGUAGE sql STABLE
RETURN has_function_privilege(who, 'sagdb.role_app()'::regprocedure, 'EXECUTE');

-- The person behind the call, for the record. SET ROLE is ignored, so that nobody can pass for another. The exception
-- is an `app` login, which may name any actor anyway.
CREATE FUNCTION sagdb.login() RETURNS name LANGUAGE sql STABLE
RETURN CASE WHEN sagdb.is_app(session_user) THEN sagdb.caller() ELSE session_user END;

-- The guard on evidence. It lets one DELETE pass: the owner's, in a transaction that has recorded itself in
-- sagdb.case_pruning. The owner could switch the guard off anyway, but that would lock the gate out meanwhile.
CREATE FUNCTION sagdb.refuse_change() RETURNS trigger LANGUAGE plpgsql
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

CREATE FUNCTION sagdb.make_append_only(target regclass) RETURNS void LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    EXECUTE format(
        'CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON %s '
        'FOR EACH STATEMENT EXECUTE FUNCTION sagdb.refuse_change()', target);
END $$;

-- Take back what PUBLIC and the database's default privileges were given on a new object.
CREATE FUNCTION sagdb.make_private(target regclass) RETURNS void LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    holder oid;
BEGIN
    FOR holder IN
        SELECT DISTINCT a.grantee FROM pg_class c, aclexplode(c.relacl) a
        WHERE c.oid = target AND a.grantee <> c.relowner
    LOOP
        EXECUTE format('REVOKE ALL ON %s FROM %s', target, sagdb.grantee_name(holder));
    END LOOP;
END $$;

CREATE FUNCTION sagdb.make_private(target regprocedure) RETURNS void LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    holder oid;
BEGIN
    FOR holder IN
        SELECT DISTINCT a.grantee FROM pg_proc p, aclexplode(coalesce(p.proacl, acldefault('f', p.proowner))) a
        WHERE p.oid = target AND a.grantee <> p.proowner
    LOOP
        EXECUTE format('REVOKE ALL ON ROUTINE %s FROM %s', target, sagdb.grantee_name(holder));
    END LOOP;
END $$;

CREATE FUNCTION sagdb.grantee_name(grantee oid) RETURNS text LANGUAGE sql STABLE
RETURN CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END;

CREATE FUNCTION sagdb.schema_version() RETURNS text LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN (SELECT version_num FROM sagdb.alembic_version);
END $$;

-- Three version 4 UUIDs carry 366 bits from the server's cryptographic generator.
CREATE FUNCTION sagdb.new_secret() RETURNS bytea LANGUAGE sql VOLATILE
RETURN sha256(uuid_send(gen_random_uuid()) || uuid_send(gen_random_uuid()) || uuid_send(gen_random_uuid()));

-- One row. Locking it serialises changes to the calendar and the configuration.
CREATE TABLE sagdb.installation (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    ticket_salt bytea NOT NULL
);
INSERT INTO sagdb.installation (ticket_salt) VALUES (sagdb.new_secret());
SELECT sagdb.make_append_only('sagdb.installation');

-- Numbers requests, answers, responses and verdicts, so that their order is known across tables.
CREATE SEQUENCE sagdb.evidence_id;
