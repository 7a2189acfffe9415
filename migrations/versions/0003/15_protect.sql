CREATE OR REPLACE FUNCTION sagdb.issue_permit(holder text, about text) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    moment timestamptz := sagdb.now();
BEGIN
    IF NOT sagdb.protects() OR holder IS NULL OR about IS NULL THEN
        RETURN;
    END IF;
    -- The logged access must be on disk before the record can be read, or a crash could lose it.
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

CREATE OR REPLACE FUNCTION sagdb.reader(named text) RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    acting text := sagdb.acting_as(nullif(named, ''));
BEGIN
    RETURN sagdb.actor_key(acting);
END $$;

CREATE OR REPLACE FUNCTION sagdb.reader() RETURNS text LANGUAGE sql STABLE
RETURN sagdb.reader(current_setting('sagdb.actor', true));

CREATE OR REPLACE FUNCTION sagdb.may_be_parallel(own_frames integer DEFAULT 0) RETURNS boolean LANGUAGE plpgsql STABLE AS $$
DECLARE
    stack text;
BEGIN
    GET DIAGNOSTICS stack = PG_CONTEXT;
    IF cardinality(string_to_array(stack, E'\n')) <= own_frames THEN
        RETURN false;
    END IF;
    -- A name stands before its arguments, or between the quotation marks of the server's language.
    RETURN EXISTS (
        SELECT FROM pg_proc
        WHERE proname = ANY ((regexp_split_to_array(stack COLLATE "C", '[[:space:].("«»„“”]+')
                              || string_to_array(stack, '"'))::name[])
          AND proparallel <> 'u' AND pronamespace NOT IN ('pg_catalog'::regnamespace, 'sagdb'::regnamespace));
END $$;

CREATE OR REPLACE FUNCTION sagdb.may_catch_errors(own_frames integer DEFAULT 0) RETURNS boolean LANGUAGE sql STABLE
RETURN current_setting('server_version_num')::integer >= 170000 OR NOT sagdb.may_be_parallel(own_frames);

CREATE OR REPLACE FUNCTION sagdb.permitted_texts(named text) RETURNS text[] LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    reader text := sagdb.reader(named);
    permitted text[] := ARRAY(SELECT subject FROM sagdb.valid_permit
                              WHERE actor = reader AND NOT sagdb.is_own(writer, writer_began));
BEGIN
    IF NOT sagdb.merges() THEN
        RETURN permitted;
    ELSIF sagdb.may_catch_errors() THEN
        RETURN sagdb.with_merged(permitted);
    END IF;
    RETURN permitted || ARRAY(SELECT unnest(sagdb.same_subjects(subject)) FROM unnest(permitted) subject);
END $$;

CREATE OR REPLACE FUNCTION sagdb.permitted_integers(named text) RETURNS bigint[] LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    reader text := sagdb.reader(named);
BEGIN
    IF sagdb.merges() THEN
        RETURN ARRAY(SELECT sagdb.as_integer(subject) FROM unnest(sagdb.permitted_texts(named)) subject);
    END IF;
    RETURN ARRAY(SELECT subject_integer FROM sagdb.valid_permit
                 WHERE actor = reader AND NOT sagdb.is_own(writer, writer_began));
END $$;

CREATE OR REPLACE FUNCTION sagdb.permitted_uuids(named text) RETURNS uuid[] LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    reader text := sagdb.reader(named);
BEGIN
    IF sagdb.merges() THEN
        RETURN ARRAY(SELECT sagdb.as_uuid(subject) FROM unnest(sagdb.permitted_texts(named)) subject);
    END IF;
    RETURN ARRAY(SELECT subject_uuid FROM sagdb.valid_permit
                 WHERE actor = reader AND NOT sagdb.is_own(writer, writer_began));
END $$;

CREATE OR REPLACE FUNCTION sagdb.permitted_numerics(named text) RETURNS numeric[] LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN ARRAY(SELECT sagdb.as_numeric(subject) FROM unnest(sagdb.permitted_texts(named)) subject);
END $$;

CREATE OR REPLACE FUNCTION sagdb.holds_permit(wanted text, named text) RETURNS boolean LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    reader text := sagdb.reader(named);
BEGIN
    PERFORM FROM sagdb.valid_permit
    WHERE actor = reader COLLATE "C" AND subject = wanted COLLATE "C" AND NOT sagdb.is_own(writer, writer_began) LIMIT 1;
    RETURN FOUND;
END $$;

CREATE OR REPLACE FUNCTION sagdb.permitted_texts() RETURNS text[] LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN sagdb.permitted_texts(current_setting('sagdb.actor', true));
END $$;

CREATE OR REPLACE FUNCTION sagdb.permitted_integers() RETURNS bigint[] LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN sagdb.permitted_integers(current_setting('sagdb.actor', true));
END $$;

CREATE OR REPLACE FUNCTION sagdb.permitted_uuids() RETURNS uuid[] LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN sagdb.permitted_uuids(current_setting('sagdb.actor', true));
END $$;

CREATE OR REPLACE FUNCTION sagdb.permitted_numerics() RETURNS numeric[] LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN sagdb.permitted_numerics(current_setting('sagdb.actor', true));
END $$;

CREATE OR REPLACE FUNCTION sagdb.holds_permit(wanted text) RETURNS boolean LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN sagdb.holds_permit(wanted, current_setting('sagdb.actor', true));
END $$;

CREATE OR REPLACE FUNCTION sagdb.is_permitted(subject text) RETURNS boolean LANGUAGE plpgsql STABLE COST 1 AS $$
BEGIN
    IF NOT pg_catalog.has_schema_privilege('sagdb', 'USAGE') THEN
        RETURN false;
    ELSIF NOT pg_catalog.has_function_privilege('sagdb.permitted_texts()'::pg_catalog.regprocedure, 'EXECUTE') THEN
        RETURN false;
    END IF;
    RETURN sagdb.holds_permit(subject);
END $$;

CREATE OR REPLACE FUNCTION sagdb.permitted(kind anyarray) RETURNS anyarray LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF NOT pg_catalog.has_schema_privilege('sagdb', 'USAGE') THEN
        NULL;
    ELSIF NOT pg_catalog.has_function_privilege('sagdb.permitted_texts()'::pg_catalog.regprocedure, 'EXECUTE') THEN
        NULL;
    ELSIF pg_catalog.pg_typeof(kind) OPERATOR(pg_catalog.=) 'bigint[]'::pg_catalog.regtype THEN
        RETURN sagdb.permitted_integers();
    ELSIF pg_catalog.pg_typeof(kind) OPERATOR(pg_catalog.=) 'pg_catalog.uuid[]'::pg_catalog.regtype THEN
        RETURN sagdb.permitted_uuids();
    ELSIF pg_catalog.pg_typeof(kind) OPERATOR(pg_catalog.=) 'numeric[]'::pg_catalog.regtype THEN
        RETURN sagdb.permitted_numerics();
    ELSE
        RETURN sagdb.permitted_texts();
    END IF;
    RAISE EXCEPTION 'permission denied: sagdb protects this table, and the role % holds no sagdb role; '
        'have its owner run `sagdb grant app %` or `sagdb grant user %`', current_user, current_user, current_user
        USING ERRCODE = 'insufficient_privilege',
              HINT = 'A role for reports belongs in exempt_roles, and one for backups or replication needs BYPASSRLS.';
END $$;

CREATE OR REPLACE FUNCTION sagdb.is_permitted(subject text, named text) RETURNS boolean LANGUAGE plpgsql STABLE COST 1 AS $$
BEGIN
    IF NOT pg_catalog.has_schema_privilege('sagdb', 'USAGE') THEN
        RETURN false;
    ELSIF NOT pg_catalog.has_function_privilege('sagdb.permitted_texts()'::pg_catalog.regprocedure, 'EXECUTE') THEN
        RETURN false;
    END IF;
    RETURN sagdb.holds_permit(subject, named);
END $$;

CREATE OR REPLACE FUNCTION sagdb.permitted(kind anyarray, named text) RETURNS anyarray LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF NOT pg_catalog.has_schema_privilege('sagdb', 'USAGE') THEN
        NULL;
    ELSIF NOT pg_catalog.has_function_privilege('sagdb.permitted_texts()'::pg_catalog.regprocedure, 'EXECUTE') THEN
        NULL;
    ELSIF pg_catalog.pg_typeof(kind) OPERATOR(pg_catalog.=) 'bigint[]'::pg_catalog.regtype THEN
        RETURN sagdb.permitted_integers(named);
    ELSIF pg_catalog.pg_typeof(kind) OPERATOR(pg_catalog.=) 'pg_catalog.uuid[]'::pg_catalog.regtype THEN
        RETURN sagdb.permitted_uuids(named);
    ELSIF pg_catalog.pg_typeof(kind) OPERATOR(pg_catalog.=) 'numeric[]'::pg_catalog.regtype THEN
        RETURN sagdb.permitted_numerics(named);
    ELSE
        RETURN sagdb.permitted_texts(named);
    END IF;
    RAISE EXCEPTION 'permission denied: sagdb protects this table, and the role % holds no sagdb role; '
        'have its owner run `sagdb grant app %` or `sagdb grant user %`', current_user, current_user, current_user
        USING ERRCODE = 'insufficient_privilege',
              HINT = 'A role for reports belongs in exempt_roles, and one for backups or replication needs BYPASSRLS.';
END $$;
