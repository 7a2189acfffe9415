-- One description of what should be installed, and one comparison of it with the catalog.
--
-- `apply` writes the description and runs the comparison's repairs. `doctor`, `status`, the console and the worker
-- report the comparison. Tables are named, never numbered, so a description survives a restore or a swap of tables.

CREATE TABLE sagdb.description (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    -- source     a digest of all that was compiled; a revision of the schema removes it, to ask for a fresh compile
    -- functions  for each compiled function, its fingerprint just after it was made
    -- columns    the host's columns that those functions count on: area, table, name, type, generated
    -- watches    table, function, by_row, events, and `in_bulk`, the function of a partitioned table's statement triggers
    -- protects   table, condition, forced, exempt, functions, `closed`, the condition while detached, and
    --            `frees_owner`, whether the condition lets sagdb's owner read every row
    -- detached   since when, after `sagdb detach`
    -- refused    entries that an upgrade could not compile, and left as they were: area, detail
    -- kept       the trigger functions of such entries
    wanted jsonb NOT NULL
);

-- `status` is `fail` where accesses go unseen or rows unguarded, `warn` where they may, and `ok` for a difference that
-- does no harm. If sagdb can mend it, `repair` is the SQL, and `change` says in words what that does.
CREATE TYPE sagdb.fault AS (area text, status text, detail text, mend text, change text, repair text);

CREATE FUNCTION sagdb.by_apply() RETURNS text LANGUAGE sql STABLE
RETURN 'run `sagdb apply` with your configuration file';

-- From a table's qualified name (its label) to its oid, and back. Unlike the casts to and from regclass, these need no
-- privilege and ignore the search_path.
CREATE FUNCTION sagdb.relation(label text) RETURNS oid LANGUAGE sql STABLE
RETURN (SELECT c.oid FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
        WHERE n.nspname = (parse_ident(label))[1]::name AND c.relname = (parse_ident(label))[2]::name);

CREATE FUNCTION sagdb.label(relation oid) RETURNS text LANGUAGE sql STABLE
RETURN (SELECT format('%I.%I', n.nspname, c.relname) COLLATE "default"
        FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.oid = relation);

-- A table with its partitions and children, at any depth. A session's temporary child is no part of the host.
CREATE FUNCTION sagdb.family(root oid) RETURNS SETOF oid LANGUAGE sql STABLE ROWS 5
BEGIN ATOMIC
    WITH RECURSIVE family (member) AS (
        SELECT root WHERE root IS NOT NULL
        UNION
        SELECT i.inhrelid FROM family JOIN pg_inherits i ON i.inhparent = member
        JOIN pg_class c ON c.oid = i.inhrelid AND c.relpersistence <> 't')
    SELECT member FROM family;
END;

CREATE FUNCTION sagdb.type_name(type oid) RETURNS text LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp SET quote_all_identifiers = off
RETURN format_type(type, NULL);

CREATE FUNCTION sagdb.fingerprint(signature text) RETURNS text LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp SET quote_all_identifiers = off
RETURN encode(sha256(convert_to(pg_get_functiondef(to_regprocedure(signature)), 'UTF8')), 'hex');

-- A stored expression as SQL. That takes a lock on its table, and gives NULL rather than wait long for one.
CREATE FUNCTION sagdb.rendered(expression pg_node_tree, relation oid) RETURNS text LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp SET lock_timeout = '100ms' SET quote_all_identifiers = off
SET IntervalStyle = postgres AS $$
BEGIN
    RETURN coalesce(pg_get_expr(expression, relation), '');
EXCEPTION WHEN lock_not_available THEN
    RETURN NULL;
END $$;

CREATE FUNCTION sagdb.unchecked(area text, label text) RETURNS sagdb.fault LANGUAGE sql STABLE
RETURN ROW(area, 'warn', format('%s is locked, so it could not be checked', label),
           'look again when the transaction that locks it has ended', NULL, NULL)::sagdb.fault;

CREATE FUNCTION sagdb.compiled_faults(wanted jsonb) RETURNS SETOF sagdb.fault LANGUAGE plpgsql STABLE AS $$
DECLARE
    used record;
BEGIN
    RETURN QUERY
    SELECT r.area, 'fail', r.detail, 'mend the configuration, then ' || sagdb.by_apply(), NULL, NULL
    FROM jsonb_to_recordset(wanted -> 'refused') r (area text, detail text);

    IF wanted ? 'detached' THEN
        RETURN NEXT ROW('triggers', 'fail',
            format('sagdb is detached since %s: protected tables show no rows, and watched rows are stored but may '
                   'not be screened', wanted ->> 'detached'),
            'when your migration is done, ' || sagdb.by_apply(), NULL, NULL)::sagdb.fault;
    END IF;

    IF wanted ? 'functions' AND NOT wanted ?| '{source, detached}' THEN
        RETURN NEXT ROW('rules', 'warn',
            'an earlier sagdb compiled the rules, triggers and policies, so they lack what this one would add or mend',
            'run `sagdb migrate`; if this stays, mend the configuration, then ' || sagdb.by_apply(),
            NULL, NULL)::sagdb.fault;
    END IF;

    -- These faults carry no SQL to repair them, because every `apply` compiles the functions again.
    RETURN QUERY
    SELECT CASE WHEN starts_with(f.key, 'sagdb.watch_') THEN 'triggers'
                WHEN starts_with(f.key, 'sagdb.protect_') THEN 'protection' ELSE 'rules' END, 'fail',
           format('the compiled function %s is missing or changed', f.key), sagdb.by_apply(), 'restore ' || f.key, NULL
    FROM jsonb_each_text(wanted -> 'functions') f WHERE sagdb.fingerprint(f.key) IS DISTINCT FROM f.value;

    FOR used IN
        SELECT c.*, a.attrelid IS NULL AS gone, sagdb.type_name(a.atttypid) AS present_type,
               CASE WHEN a.attgenerated = 'v' THEN sagdb.rendered(d.adbin, d.adrelid) ELSE '' END AS present_generated
        FROM jsonb_to_recordset(wanted -> 'columns') c (area text, "table" text, name text, type text, generated text)
        LEFT JOIN pg_attribute a ON a.attrelid = sagdb.relation(c."table") AND a.attname = c.name::name
        LEFT JOIN pg_attrdef d ON d.adrelid = a.attrelid AND d.adnum = a.attnum
        -- A watched table that is gone is reported with its triggers.
        WHERE (c.area = 'rules' OR sagdb.relation(c."table") IS NOT NULL) AND NOT wanted ? 'detached'
    LOOP
        IF used.gone THEN
            RETURN NEXT ROW(used.area, 'fail', format('the column %s.%I is gone', used."table", used.name),
                            'mend the configuration, then ' || sagdb.by_apply(), NULL, NULL)::sagdb.fault;
        ELSIF used.present_generated IS NULL THEN
            RETURN NEXT sagdb.unchecked(used.area, used."table");
        ELSIF (used.present_type, used.present_generated) <> (used.type, used.generated) THEN
            RETURN NEXT ROW(used.area, CASE used.present_generated WHEN used.generated THEN 'warn' ELSE 'fail' END,
                            format('the column %s.%I has changed since it was compiled for', used."table", used.name),
                            sagdb.by_apply(), NULL, NULL)::sagdb.fault;
        END IF;
    END LOOP;
END $$;

CREATE FUNCTION sagdb.compare(wanted jsonb) RETURNS SETOF sagdb.fault LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp SET jit = off SET quote_all_identifiers = off AS $$
BEGIN
    IF wanted IS NOT NULL THEN
        RETURN QUERY SELECT * FROM sagdb.compiled_faults(wanted);
        RETURN QUERY SELECT * FROM sagdb.trigger_faults(wanted);
        RETURN QUERY SELECT * FROM sagdb.policy_faults(wanted);
        RETURN QUERY SELECT * FROM sagdb.bypass_faults(wanted);
    ELSIF EXISTS (SELECT FROM sagdb.config) THEN
        RETURN NEXT ROW('rules', 'fail', 'an earlier sagdb compiled the rules, triggers and policies, so they '
                        'cannot be checked', 'run `sagdb migrate`', NULL, NULL)::sagdb.fault;
    END IF;
    RETURN QUERY SELECT * FROM sagdb.guard_faults();
    RETURN QUERY SELECT * FROM sagdb.sequence_faults();
    RETURN QUERY SELECT * FROM sagdb.privilege_faults();
    RETURN QUERY SELECT * FROM sagdb.role_faults();
END $$;

CREATE FUNCTION sagdb.present_faults() RETURNS TABLE (area text, status text, detail text, mend text)
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp
BEGIN ATOMIC
    SELECT f.area, f.status, f.detail, f.mend FROM sagdb.compare((SELECT wanted FROM sagdb.description)) f
    WHERE f.status <> 'ok'
    UNION ALL SELECT 'feeds', status, detail, mend FROM sagdb.feed_faults();
END;
