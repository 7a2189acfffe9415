-- The comparison, for the policies on protected tables.
--
-- `sagdb_protect` is restrictive, so it only narrows what permissive policies allow. Where the host has none of its
-- own, `sagdb_open` allows everything else. A partition or child that is read by name obeys only its own policies,
-- so each member of a protected table's family has both.

-- Each table that sagdb has protected: the condition that it gave, and how PostgreSQL then rendered it.
CREATE TABLE sagdb.protected (
    label text PRIMARY KEY,
    condition text NOT NULL,
    rendered text NOT NULL,
    -- Whether the table relies on sagdb_open.
    opened boolean NOT NULL
);

CREATE FUNCTION sagdb.policy_mark(entry text) RETURNS text LANGUAGE sql STABLE
RETURN 'Managed by sagdb apply, for ' || entry;

-- Give one table exactly the policies that it should have. Nobody sees it in between, as this locks it.
CREATE FUNCTION sagdb.protect_table(target text, entry text, condition text, opened boolean) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE format('ALTER TABLE %s ENABLE ROW LEVEL SECURITY', target);
    EXECUTE format('DROP POLICY IF EXISTS sagdb_protect ON %1$s; DROP POLICY IF EXISTS sagdb_open ON %1$s', target);
    EXECUTE format('CREATE POLICY sagdb_protect ON %s AS RESTRICTIVE FOR SELECT USING (%s)', target, condition);
    EXECUTE format('COMMENT ON POLICY sagdb_protect ON %s IS %L', target, sagdb.policy_mark(entry));
    IF opened THEN
        EXECUTE format('CREATE POLICY sagdb_open ON %s USING (true) WITH CHECK (true)', target);
    END IF;
    DELETE FROM sagdb.protected WHERE label = target;
    INSERT INTO sagdb.protected
    SELECT target, condition, sagdb.rendered(polqual, polrelid), opened
    FROM pg_policy WHERE polrelid = sagdb.relation(target) AND polname = 'sagdb_protect';
END $$;

-- Take sagdb's policies off a table. Those that the host has added since stay in force. Restrictive policies alone
-- would show no rows, so if the host has only those, sagdb_open is renamed and left to the host.
CREATE FUNCTION sagdb.release_table(target text) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    opened boolean;
    host_permits boolean;
BEGIN
    EXECUTE format('DROP POLICY IF EXISTS sagdb_protect ON %s', target);
    SELECT bool_or(polname = 'sagdb_open'), bool_or(polpermissive) FILTER (WHERE polname <> 'sagdb_open')
    INTO opened, host_permits FROM pg_policy WHERE polrelid = sagdb.relation(target);
    IF opened THEN
        EXECUTE format(CASE WHEN host_permits THEN 'DROP POLICY sagdb_open ON %1$s'
                            WHEN NOT host_permits THEN 'ALTER POLICY sagdb_open ON %1$s RENAME TO allow_the_rest'
                            ELSE 'DROP POLICY sagdb_open ON %1$s; ALTER TABLE %1$s DISABLE ROW LEVEL SECURITY' END,
                       target);
    END IF;
    DELETE FROM sagdb.protected WHERE label = target;
END $$;

-- The compiled functions of subject expressions go when no policy calls them any more.
CREATE FUNCTION sagdb.drop_unused_row_tests() RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    unused regprocedure;
BEGIN
    FOR unused IN
        SELECT p.oid FROM pg_proc p
        WHERE p.pronamespace = 'sagdb'::regnamespace AND p.proname ~ '^protect_[0-9a-f]{12}' AND NOT EXISTS (
            SELECT FROM pg_depend d JOIN pg_proc called ON called.oid = d.refobjid
            WHERE d.refclassid = 'pg_proc'::regclass AND d.classid = 'pg_policy'::regclass
              AND called.proname = left(p.proname, 20))
    LOOP
        EXECUTE format('DROP FUNCTION %s', unused);
    END LOOP;
END $$;

CREATE FUNCTION sagdb.protected_members(wanted jsonb)
RETURNS TABLE (relation oid, entry text, condition text, forced boolean) LANGUAGE sql STABLE ROWS 10
BEGIN ATOMIC
    SELECT DISTINCT ON (member) member, p."table", p.condition, p.forced
    FROM jsonb_to_recordset(wanted -> 'protects') p ("table" text, condition text, forced boolean),
         sagdb.family(sagdb.relation(p."table")) member
    ORDER BY member, p."table";
END;

CREATE FUNCTION sagdb.policy_faults(wanted jsonb) RETURNS SETOF sagdb.fault LANGUAGE plpgsql STABLE AS $$
DECLARE
    members oid[] := ARRAY(SELECT relation FROM sagdb.protected_members(wanted));
    locked text[] := '{}';
    t record;
    rendered text[];
    opened boolean;
    detail text;
    change text;
BEGIN
    RETURN QUERY
    SELECT 'protection', 'fail', format('the protected table %s is gone', p."table"),
           'mend the [[protect]] entry, then ' || sagdb.by_apply(), NULL, NULL
    FROM jsonb_to_recordset(wanted -> 'protects') p ("table" text) WHERE sagdb.relation(p."table") IS NULL;

    RETURN QUERY
    SELECT 'protection', 'fail',
           format('the rows of %s can be read through its parent %s', sagdb.label(inhrelid), sagdb.label(inhparent)),
           format('name %s in [[protect]], then %s', sagdb.label(inhparent), sagdb.by_apply()), NULL, NULL
    FROM pg_inherits WHERE inhrelid = ANY (members) AND inhparent <> ALL (members);

    FOR t IN
        SELECT m.*, l.label, c.relkind, c.relrowsecurity AS secured, c.relforcerowsecurity, known.condition AS given,
               known.rendered AS known_rendered, known.opened AS was_opened, p.polqual AS narrows,
               NOT p.polpermissive AND p.polcmd = 'r' AND p.polroles = '{0}' AS narrows_all,
               o.oid IS NOT NULL AS is_opened, o.polqual AS opens, o.polwithcheck AS opens_writes,
               o.polpermissive AND o.polcmd = '*' AND o.polroles = '{0}' AS opens_all,
               EXISTS (SELECT FROM pg_policy h WHERE h.polrelid = c.oid AND h.polpermissive
                       AND h.polname NOT IN ('sagdb_open', 'sagdb_protect')) AS host_permits
        FROM sagdb.protected_members(wanted) m JOIN pg_class c ON c.oid = m.relation
        CROSS JOIN sagdb.label(c.oid) l (label)
        LEFT JOIN sagdb.protected known ON known.label = l.label
        LEFT JOIN pg_policy p ON p.polrelid = c.oid AND p.polname = 'sagdb_protect'
        LEFT JOIN pg_policy o ON o.polrelid = c.oid AND o.polname = 'sagdb_open'
        ORDER BY l.label
    LOOP
        IF t.relkind = 'f' THEN
            RETURN NEXT ROW('protection', 'warn',
                format('%s is a foreign table, which takes no policy: whoever may name it reads it freely', t.label),
                format('let only administrators read it, and everyone else read %s', t.entry), NULL, NULL)::sagdb.fault;
            CONTINUE;
        END IF;
        -- Once a table of an entry has been found locked, its other tables are not waited for: a migration that locks
        -- one partition locks them all.
        rendered := CASE WHEN t.entry <> ALL (locked) THEN ARRAY[sagdb.rendered(t.narrows, t.relation)] END;
        IF rendered[1] IS NOT NULL THEN
            rendered := rendered || ARRAY[sagdb.rendered(t.opens, t.relation), sagdb.rendered(t.opens_writes, t.relation)];
        END IF;
        opened := NOT t.host_permits AND (t.is_opened OR coalesce(t.was_opened, false) OR NOT t.secured);
        change := 'protect ' || t.label;
        IF NOT t.secured OR (t.narrows_all AND t.given = t.condition) IS NOT TRUE OR rendered[1] <> t.known_rendered THEN
            detail := format('the policy on %s is missing or changed, or its row-level security is off', t.label);
        ELSIF t.is_opened AND t.host_permits THEN
            detail := format('sagdb_open lets through what the other policies on %s are meant to hide', t.label);
        ELSIF opened AND (t.opens_all IS NOT TRUE OR rendered[2] <> 'true' OR rendered[3] <> 'true') THEN
            detail := format('the policy sagdb_open on %s is missing or changed', t.label);
        ELSE
            detail := NULL;
        END IF;
        IF t.is_opened AND t.host_permits THEN
            change := change || ', and drop sagdb_open there: its own policies now decide who may read and write';
        END IF;
        IF detail IS NOT NULL THEN
            RETURN NEXT ROW('protection', 'fail', detail, sagdb.by_apply(), change,
                format('SELECT sagdb.protect_table(%L, %L, %L, %L)', t.label, t.entry, t.condition, opened))::sagdb.fault;
        ELSIF t.label = t.entry AND t.relforcerowsecurity AND NOT t.forced THEN
            RETURN NEXT ROW('protection', 'fail',
                format('%s now forces row-level security, which may hide its rows from the rules', t.label),
                sagdb.by_apply(), NULL, NULL)::sagdb.fault;
        END IF;
        IF (rendered[1] || rendered[2] || rendered[3]) IS NULL AND t.entry <> ALL (locked) THEN
            locked := locked || t.entry;
            RETURN NEXT sagdb.unchecked('protection', t.entry);
        END IF;
    END LOOP;

    -- Policies that no entry calls for. They are not removed from a table that was renamed or detached from a protected
    -- one, because it still holds protected rows. Nor are any removed during an upgrade, or while an entry is refused.
    RETURN QUERY
    SELECT 'protection', 'warn', format('%s has policies of sagdb''s that no [[protect]] calls for', label),
           sagdb.by_apply(), 'stop protecting ' || label, format('SELECT sagdb.release_table(%L)', label)
    FROM pg_policy p, sagdb.label(p.polrelid) label
    WHERE p.polname IN ('sagdb_protect', 'sagdb_open') AND p.polrelid <> ALL (members)
      AND coalesce(wanted -> 'refused', '[]') = '[]' AND (wanted -> 'keep_closed')::boolean IS NOT TRUE
    GROUP BY label
    HAVING bool_or(obj_description(p.oid, 'pg_policy') IN (
        SELECT sagdb.policy_mark(entry ->> 'table') FROM jsonb_array_elements(wanted -> 'protects') entry)) IS NOT TRUE
    ORDER BY label;
END $$;
