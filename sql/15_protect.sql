-- Protected reads. A row-level policy shows a row only if its subject is among the reader's permits.

-- Written with every allowed request while a table is protected. Not evidence: expired rows are removed.
CREATE TABLE sagdb.permit (
    issued_at timestamptz NOT NULL,
    expires_at timestamptz NOT NULL,
    writer xid8 NOT NULL DEFAULT pg_current_xact_id(),
    writer_began timestamptz NOT NULL DEFAULT now(),
    subject_integer bigint,
    subject_uuid uuid,
    actor text COLLATE "C" NOT NULL,
    subject text COLLATE "C" NOT NULL
) WITH (autovacuum_vacuum_insert_scale_factor = 0, autovacuum_vacuum_insert_threshold = 5000);
CREATE INDEX permit_actor ON sagdb.permit (actor, subject)
INCLUDE (expires_at, issued_at, writer, writer_began, subject_integer, subject_uuid);
ALTER TABLE sagdb.permit REPLICA IDENTITY FULL;

-- What the permits say for the whole of a transaction: they are judged at its start, so a record stays
-- readable while the cycle rolls over. `close-cycle --now` voids those issued before it.
CREATE VIEW sagdb.valid_permit AS
SELECT * FROM sagdb.permit
WHERE expires_at > sagdb.transaction_time()
  AND issued_at >= coalesce(
      (SELECT max(ends_at) FROM sagdb.cycle WHERE cut_by IS NOT NULL AND ends_at <= sagdb.transaction_time()),
      '-infinity');

-- A permit lasts to the end of the cycle, and at least for the configured grace.
CREATE FUNCTION sagdb.issue_permit(holder text, about text) RETURNS void LANGUAGE plpgsql AS $$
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

-- The actor that the caller gets when it names one: any for an `app` role, itself for a `user` role.
CREATE FUNCTION sagdb.acting_as(named text) RETURNS text LANGUAGE sql STABLE
RETURN CASE WHEN sagdb.is_app(sagdb.caller()) THEN named ELSE sagdb.actor_of_login(sagdb.login()) END;

-- Name the actor for this transaction. Anyone can set `sagdb.actor` by hand, so sagdb.reader believes it only from an
-- `app` role.
CREATE FUNCTION sagdb.act_as(actor text) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    actor := pg_catalog.set_config('sagdb.actor', coalesce(actor, ''), true);
END $$;

CREATE FUNCTION sagdb.reader(named text) RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    acting text := sagdb.acting_as(nullif(named, ''));
BEGIN
    RETURN sagdb.actor_key(acting);
END $$;

CREATE FUNCTION sagdb.reader() RETURNS text LANGUAGE sql STABLE
RETURN sagdb.reader(current_setting('sagdb.actor', true));

-- Whether a parallel plan may be running. It forbids set_config and, before PostgreSQL 17, a block with EXCEPTION.
-- SQL cannot ask, but a policy only runs in one below a function of the host's that is marked for it, so the call stack
-- is searched for such a name. A stack of no more than `own_frames` lines, with this call's, holds only sagdb's.
CREATE FUNCTION sagdb.may_be_parallel(own_frames integer DEFAULT 0) RETURNS boolean LANGUAGE plpgsql STABLE AS $$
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

CREATE FUNCTION sagdb.may_catch_errors(own_frames integer DEFAULT 0) RETURNS boolean LANGUAGE sql STABLE
RETURN current_setting('server_version_num')::integer >= 170000 OR NOT sagdb.may_be_parallel(own_frames);

-- The subjects that the reader may see when it names this actor. Permits written by the reader's own transaction do not
-- count: it could read the record and then roll back the log. Any other permit that it can see is committed.
CREATE FUNCTION sagdb.permitted_texts(named text) RETURNS text[] LANGUAGE plpgsql STABLE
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

CREATE FUNCTION sagdb.permitted_integers(named text) RETURNS bigint[] LANGUAGE plpgsql STABLE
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

CREATE FUNCTION sagdb.permitted_uuids(named text) RETURNS uuid[] LANGUAGE plpgsql STABLE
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

CREATE FUNCTION sagdb.permitted_numerics(named text) RETURNS numeric[] LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN ARRAY(SELECT sagdb.as_numeric(subject) FROM unnest(sagdb.permitted_texts(named)) subject);
END $$;

-- Whether the reader has a permit under exactly this key. One for a merged record or another spelling is not found.
CREATE FUNCTION sagdb.holds_permit(wanted text, named text) RETURNS boolean LANGUAGE plpgsql STABLE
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

-- The same, for the actor that is named now.
CREATE FUNCTION sagdb.permitted_texts() RETURNS text[] LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN sagdb.permitted_texts(current_setting('sagdb.actor', true));
END $$;

CREATE FUNCTION sagdb.permitted_integers() RETURNS bigint[] LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN sagdb.permitted_integers(current_setting('sagdb.actor', true));
END $$;

CREATE FUNCTION sagdb.permitted_uuids() RETURNS uuid[] LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN sagdb.permitted_uuids(current_setting('sagdb.actor', true));
END $$;

CREATE FUNCTION sagdb.permitted_numerics() RETURNS numeric[] LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN sagdb.permitted_numerics(current_setting('sagdb.actor', true));
END $$;

CREATE FUNCTION sagdb.holds_permit(wanted text) RETURNS boolean LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN sagdb.holds_permit(wanted, current_setting('sagdb.actor', true));
END $$;

-- What the policies of version 0.2 call for a statement's first rows, until they are compiled again.
CREATE FUNCTION sagdb.is_permitted(subject text) RETURNS boolean LANGUAGE plpgsql STABLE COST 1 AS $$
BEGIN
    IF NOT pg_catalog.has_schema_privilege('sagdb', 'USAGE') THEN
        RETURN false;
    ELSIF NOT pg_catalog.has_function_privilege('sagdb.permitted_texts()'::pg_catalog.regprocedure, 'EXECUTE') THEN
        RETURN false;
    END IF;
    RETURN sagdb.holds_permit(subject);
END $$;

-- Raise an error unless the reader holds a permit. Writers need this, because UPDATE and DELETE silently skip the rows
-- that a policy hides.
CREATE FUNCTION sagdb.require_permit(subject text) RETURNS void LANGUAGE plpgsql STABLE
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

-- All the reader's permits, as an array of the argument's type. Anyone may execute it, as themselves, so that a reader
-- without a sagdb role is told what to do. The schema is asked about first, since naming a function in it would fail.
CREATE FUNCTION sagdb.permitted(kind anyarray) RETURNS anyarray LANGUAGE plpgsql STABLE AS $$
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

-- Whether the reader has the rights of one of a protected table's exempt roles. A role that no longer exists is
-- ignored.
CREATE FUNCTION sagdb.is_exempt(roles name[]) RETURNS boolean LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN EXISTS (SELECT FROM pg_roles WHERE rolname = ANY (roles) AND pg_has_role(oid, 'USAGE'));
END $$;

-- A policy's condition while sagdb is detached. It names no column, so the host may change any.
CREATE FUNCTION sagdb.shown_while_detached() RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RAISE WARNING 'sagdb is detached, so this table shows no rows until `sagdb apply` has run';
    RETURN false;
END $$;

-- The forms that a policy calls with the actor who was named at its first row.

-- For the first rows. A reader without a sagdb role goes on to sagdb.permitted, which gives advice.
CREATE FUNCTION sagdb.is_permitted(subject text, named text) RETURNS boolean LANGUAGE plpgsql STABLE COST 1 AS $$
BEGIN
    IF NOT pg_catalog.has_schema_privilege('sagdb', 'USAGE') THEN
        RETURN false;
    ELSIF NOT pg_catalog.has_function_privilege('sagdb.permitted_texts()'::pg_catalog.regprocedure, 'EXECUTE') THEN
        RETURN false;
    END IF;
    RETURN sagdb.holds_permit(subject, named);
END $$;

CREATE FUNCTION sagdb.permitted(kind anyarray, named text) RETURNS anyarray LANGUAGE plpgsql STABLE AS $$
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
