CREATE INDEX permit_actor ON sagdb.permit (actor, subject)
INCLUDE (expires_at, issued_at, writer, writer_began, subject_integer, subject_uuid);

ALTER TABLE sagdb.permit REPLICA IDENTITY FULL;

CREATE OR REPLACE FUNCTION sagdb.issue_permit(holder text, about text) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    moment timestamptz := sagdb.now();
BEGIN
    IF NOT sagdb.protects() OR holder IS NULL OR about IS NULL THEN
        RETURN;
    END IF;
    -- The trace must be on disk before the record can be read.
    IF current_setting('synchronous_commit') = 'off' THEN
        PERFORM set_config('synchronous_commit', 'on', true);
    END IF;
    INSERT INTO sagdb.permit (issued_at, expires_at, actor, subject, subject_integer, subject_uuid)
    SELECT moment, term.expires_at, holder, about, sagdb.as_integer(about), sagdb.as_uuid(about)
    FROM (SELECT greatest(c.ends_at, moment + f.grace) AS expires_at
          FROM sagdb.cycle_at(moment) c JOIN sagdb.config f ON f.version = c.config_version) term
    -- Under SERIALIZABLE, looking for an equal permit would make an actor's requests fail one another.
    WHERE current_setting('transaction_isolation') = 'serializable' OR NOT EXISTS (
        SELECT FROM sagdb.permit p
        WHERE p.actor = holder AND p.expires_at >= term.expires_at AND p.subject = about
          AND p.issued_at >= coalesce((SELECT max(ends_at) FROM sagdb.cycle WHERE cut_by IS NOT NULL), '-infinity'));
END $$;

CREATE OR REPLACE FUNCTION sagdb.permitted_integers() RETURNS bigint[] LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    reader text := sagdb.reader();
BEGIN
    IF sagdb.merges() THEN
        RETURN ARRAY(SELECT sagdb.as_integer(subject) FROM unnest(sagdb.permitted_texts()) subject);
    END IF;
    RETURN ARRAY(SELECT subject_integer FROM sagdb.valid_permit
                 WHERE actor = reader AND NOT sagdb.is_own(writer, writer_began));
END $$;

CREATE OR REPLACE FUNCTION sagdb.permitted_uuids() RETURNS uuid[] LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    reader text := sagdb.reader();
BEGIN
    IF sagdb.merges() THEN
        RETURN ARRAY(SELECT sagdb.as_uuid(subject) FROM unnest(sagdb.permitted_texts()) subject);
    END IF;
    RETURN ARRAY(SELECT subject_uuid FROM sagdb.valid_permit
                 WHERE actor = reader AND NOT sagdb.is_own(writer, writer_began));
END $$;

CREATE OR REPLACE FUNCTION sagdb.permitted_texts() RETURNS text[] LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    reader text := sagdb.reader();
    permitted text[] := ARRAY(SELECT subject FROM sagdb.valid_permit
                              WHERE actor = reader AND NOT sagdb.is_own(writer, writer_began));
BEGIN
    RETURN CASE WHEN sagdb.merges() THEN sagdb.with_merged(permitted) ELSE permitted END;
END $$;

CREATE OR REPLACE FUNCTION sagdb.holds_permit(wanted text) RETURNS boolean LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    reader text := sagdb.reader();
BEGIN
    PERFORM FROM sagdb.valid_permit
    WHERE actor = reader COLLATE "C" AND subject = wanted COLLATE "C" AND NOT sagdb.is_own(writer, writer_began) LIMIT 1;
    RETURN FOUND;
END $$;

CREATE OR REPLACE FUNCTION sagdb.is_permitted(subject text) RETURNS boolean LANGUAGE plpgsql STABLE COST 1 AS $$
BEGIN
    RETURN sagdb.holds_permit(subject);
EXCEPTION WHEN insufficient_privilege THEN
    RETURN false;
END $$;

CREATE OR REPLACE FUNCTION sagdb.require_permit(subject text) RETURNS void LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    sought text := sagdb.subject_key(subject);
BEGIN
    IF sagdb.protects() AND EXISTS (SELECT FROM sagdb.description d WHERE d.wanted ? 'detached') THEN
        RAISE EXCEPTION 'sagdb is detached, so no permit opens a row' USING ERRCODE = 'insufficient_privilege',
            HINT = 'Wait until `sagdb apply` has run.';
    ELSIF NOT sagdb.protects() OR sagdb.holds_permit(sought) THEN
        RETURN;
    ELSIF sagdb.reader() IS NULL THEN
        RAISE EXCEPTION 'no actor is named in this transaction, so it holds no permit'
            USING ERRCODE = 'insufficient_privilege', HINT = 'Call sagdb.act_as first, in the same transaction.';
    ELSIF (sought = ANY (sagdb.permitted_texts())) IS NOT TRUE THEN
        RAISE EXCEPTION 'this actor holds no permit for this subject' USING ERRCODE = 'insufficient_privilege',
            HINT = 'Request the subject first, in a transaction of its own, and proceed if there is a warning.';
    END IF;
END $$;

CREATE OR REPLACE FUNCTION sagdb.permitted(kind anyarray) RETURNS anyarray LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF pg_catalog.pg_typeof(kind) OPERATOR(pg_catalog.=) 'bigint[]'::pg_catalog.regtype THEN
        RETURN sagdb.permitted_integers();
    ELSIF pg_catalog.pg_typeof(kind) OPERATOR(pg_catalog.=) 'pg_catalog.uuid[]'::pg_catalog.regtype THEN
        RETURN sagdb.permitted_uuids();
    ELSIF pg_catalog.pg_typeof(kind) OPERATOR(pg_catalog.=) 'numeric[]'::pg_catalog.regtype THEN
        RETURN sagdb.permitted_numerics();
    END IF;
    RETURN sagdb.permitted_texts();
EXCEPTION WHEN insufficient_privilege THEN
    RAISE EXCEPTION 'permission denied: sagdb protects this table, and the role % holds no sagdb role; '
        'have its owner run `sagdb grant app %` or `sagdb grant user %`', current_user, current_user, current_user
        USING ERRCODE = 'insufficient_privilege',
              HINT = 'A role for reports belongs in exempt_roles, and one for backups or replication needs BYPASSRLS.';
END $$;

CREATE OR REPLACE FUNCTION sagdb.is_exempt(roles name[]) RETURNS boolean LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN EXISTS (SELECT FROM pg_roles WHERE rolname = ANY (roles) AND pg_has_role(oid, 'USAGE'));
END $$;

CREATE OR REPLACE FUNCTION sagdb.shown_while_detached() RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RAISE WARNING 'sagdb is detached, so this table shows no rows until `sagdb apply` has run';
    RETURN false;
END $$;
