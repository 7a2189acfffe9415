-- The comparison, for the ways around a policy that is in force: roles, views and functions.

-- Whether a role has another's rights, or can take them with SET ROLE.
CREATE FUNCTION sagdb.may_become(who oid, other oid) RETURNS boolean LANGUAGE sql STABLE
RETURN pg_has_role(who, other, 'USAGE') OR pg_has_role(who, other,
    CASE WHEN current_setting('server_version_num')::integer >= 160000 THEN 'SET' ELSE 'MEMBER' END);

-- The roles that hold one of these of sagdb's roles, directly or as members. An administrator who is a member of
-- both a holder and sagdb's owner is not counted.
CREATE FUNCTION sagdb.roles_holding(kinds text[]) RETURNS SETOF oid LANGUAGE plpgsql STABLE ROWS 10 AS $$
BEGIN
    RETURN QUERY
    WITH RECURSIVE holding (member) AS (
        SELECT r.oid FROM sagdb.role_holder h JOIN pg_roles r ON r.rolname = h.holder WHERE h.role = ANY (kinds)
        UNION
        SELECT m.member FROM holding JOIN pg_auth_members m ON m.roleid = holding.member
        WHERE sagdb.may_become(m.member, m.roleid)
          AND NOT sagdb.may_become(m.member, (SELECT relowner FROM pg_class WHERE oid = 'sagdb.installation'::regclass)))
    SELECT member FROM holding;
END $$;

CREATE FUNCTION sagdb.bypasses(who oid, relation oid) RETURNS boolean LANGUAGE sql STABLE
RETURN coalesce((SELECT r.rolsuper OR r.rolbypassrls OR pg_has_role(r.oid, c.relowner, 'USAGE') AND NOT c.relforcerowsecurity
                 FROM pg_roles r, pg_class c WHERE r.oid = who AND c.oid = relation), false);

-- The roles that an access list gives a privilege, other than those that bypass the protected table's policy anyway.
-- BYPASSRLS is not inherited, so a role that has it still counts if one of its members does not.
CREATE FUNCTION sagdb.bound_grantees(granted aclitem[], privilege text, protected oid) RETURNS SETOF oid
LANGUAGE sql STABLE ROWS 3
BEGIN ATOMIC
    SELECT a.grantee FROM aclexplode(granted) a
    WHERE a.privilege_type = privilege AND (NOT sagdb.bypasses(a.grantee, protected) OR EXISTS (
        SELECT FROM pg_auth_members m
        WHERE m.roleid = a.grantee AND pg_has_role(m.member, m.roleid, 'USAGE') AND NOT sagdb.bypasses(m.member, protected)));
END;

-- The views that depend on a protected table's family, at any depth. `leak` is the view through which this one
-- escapes the policy, if it does: a materialized one, or one that reads a member as an owner who bypasses it.
-- A security_invoker view reads as the user whatever stands on top of it, so no leak passes through one.
CREATE FUNCTION sagdb.dependent_views(protected oid) RETURNS TABLE (view oid, leak oid) LANGUAGE sql STABLE ROWS 10
BEGIN ATOMIC
    WITH RECURSIVE reached (relation, is_view, leak) AS (
        SELECT member, false, NULL::oid FROM sagdb.family(protected) member
        UNION
        SELECT v.oid, true, CASE
            WHEN v.relkind = 'm' THEN v.oid
            WHEN EXISTS (SELECT FROM pg_options_to_table(v.reloptions) o WHERE CASE o.option_name
                             WHEN 'security_invoker' THEN o.option_value::boolean END) THEN NULL
            WHEN reached.is_view THEN reached.leak
            WHEN sagdb.bypasses(v.relowner, reached.relation) THEN v.oid END
        FROM reached
        JOIN pg_depend d ON d.refclassid = 'pg_class'::regclass AND d.refobjid = reached.relation
                        AND d.classid = 'pg_rewrite'::regclass
        JOIN pg_rewrite w ON w.oid = d.objid AND w.ev_type = '1' AND w.ev_class <> reached.relation
        JOIN pg_class v ON v.oid = w.ev_class)
    SELECT reached.relation, reached.leak FROM reached WHERE reached.is_view;
END;

-- The views among them that leak to someone. `grantees` may read one by a grant on it or on a column of it.
CREATE FUNCTION sagdb.leaking_views(protected oid)
RETURNS TABLE (view oid, leaks oid[], grantees text, all_data_readers text) LANGUAGE sql STABLE ROWS 10
BEGIN ATOMIC
    SELECT * FROM (
        SELECT v.oid, found.leaks,
               (SELECT string_agg(DISTINCT sagdb.grantee_name(grantee), ', ')
                FROM (SELECT coalesce(v.relacl, acldefault('r', v.relowner))
                      UNION ALL SELECT attacl FROM pg_attribute WHERE attrelid = v.oid) lists (granted),
                     sagdb.bound_grantees(granted, 'SELECT', protected) grantee) AS grantees,
               (SELECT string_agg(DISTINCT sagdb.grantee_name(m.member), ', ') FROM pg_auth_members m
                WHERE m.roleid = to_regrole('pg_read_all_data') AND sagdb.may_become(m.member, m.roleid)
                  AND NOT sagdb.bypasses(m.member, protected)) AS all_data_readers
        FROM (SELECT d.view, array_agg(d.leak) AS leaks FROM sagdb.dependent_views(protected) d
              WHERE d.leak IS NOT NULL GROUP BY d.view) found
        JOIN pg_class v ON v.oid = found.view) leaking
    WHERE coalesce(leaking.grantees, leaking.all_data_readers) IS NOT NULL;
END;

CREATE FUNCTION sagdb.bypass_faults(wanted jsonb) RETURNS SETOF sagdb.fault LANGUAGE plpgsql STABLE AS $$
DECLARE
    entry text;
    protected oid;
    exempt oid[];
    let_through oid[];
BEGIN
    FOR entry, protected, exempt, let_through IN
        -- An earlier sagdb did not note `frees_owner`. It freed the owner only on tables that force row-level security,
        -- so assume that it did on all of those: that may warn too much until the next compile, but misses nothing.
        SELECT p."table", root, named.roles, named.roles || CASE WHEN coalesce(p.frees_owner, p.forced) THEN
                   ARRAY(SELECT nspowner FROM pg_namespace WHERE nspname = 'sagdb') END
        FROM jsonb_to_recordset(wanted -> 'protects') p ("table" text, forced boolean, frees_owner boolean, exempt name[]),
             sagdb.relation(p."table") root,
             LATERAL (SELECT ARRAY(SELECT r.oid FROM pg_roles r WHERE r.rolname = ANY (p.exempt)) AS roles) named
        WHERE root IS NOT NULL
    LOOP
        RETURN QUERY
        WITH free AS MATERIALIZED (
            SELECT DISTINCT r.oid, CASE WHEN r.rolsuper THEN 'superuser' WHEN r.oid = c.relowner THEN 'owner'
                                        ELSE 'BYPASSRLS' END AS why
            FROM sagdb.family(protected) member JOIN pg_class c ON c.oid = member JOIN pg_roles r
                ON r.rolsuper OR r.oid = c.relowner AND NOT c.relforcerowsecurity
                   OR r.rolbypassrls AND has_any_column_privilege(r.oid, c.oid, 'SELECT'))
        SELECT DISTINCT ON (gate) 'protection', 'fail',
               format('%s (%s) bypasses row-level security on %s', gate::regrole,
                      CASE gate WHEN free.oid THEN why ELSE format('as a member of %s, %s', free.oid::regrole, why) END, entry),
               CASE WHEN gate = free.oid AND why = 'BYPASSRLS' THEN format('ALTER ROLE %s NOBYPASSRLS', gate::regrole)
                    ELSE 'take that right from it, or have the application connect as a role of its own' END, NULL, NULL
        FROM sagdb.roles_holding('{app, user}') gate JOIN free ON sagdb.may_become(gate, free.oid)
        ORDER BY gate, gate <> free.oid, free.oid;

        RETURN QUERY
        SELECT DISTINCT ON (gate) 'protection', CASE gate WHEN free THEN 'warn' ELSE 'fail' END,
               format('%s makes requests, and needs none to read %s, as %s in exempt_roles', gate::regrole, entry,
                      CASE gate WHEN free THEN 'it is' ELSE format('it is a member of %s, which is', free::regrole) END),
               'use separate roles for the application and for reports', NULL, NULL
        FROM sagdb.roles_holding('{app, user}') gate JOIN unnest(exempt) free ON sagdb.may_become(gate, free)
        ORDER BY gate, gate <> free, free;

        RETURN QUERY
        SELECT 'protection', 'warn',
               format('the %s %s bypasses row-level security on %s, for %s',
                      CASE v.relkind WHEN 'm' THEN 'materialized view' ELSE 'view' END, sagdb.label(v.oid), entry,
                      concat_ws(', ', l.grantees, l.all_data_readers || ' (by pg_read_all_data)')),
               CASE WHEN current_setting('server_version_num')::integer >= 150000
                         AND NOT EXISTS (SELECT FROM pg_class WHERE oid = ANY (l.leaks) AND relkind = 'm')
                    THEN (SELECT string_agg(format('ALTER VIEW %s SET (security_invoker = on)', sagdb.label(leak)), '; ')
                          FROM unnest(l.leaks) leak)
                    WHEN l.grantees IS NOT NULL
                    THEN format('REVOKE SELECT ON %s FROM %s CASCADE', sagdb.label(v.oid), l.grantees)
                    ELSE 'drop the view, or take pg_read_all_data from a role that is not for backups' END, NULL, NULL
        FROM sagdb.leaking_views(protected) l JOIN pg_class v ON v.oid = l.view ORDER BY 3;

        -- The catalog knows what a function reads only if its body is in standard SQL. Any other is searched for names.
        RETURN QUERY
        WITH exposed AS MATERIALIZED (
            SELECT c.oid, E'(?<!\\w)' || regexp_replace(c.relname, E'(\\W)', E'\\\\\\1', 'g') || E'(?!\\w)' AS pattern
            FROM pg_class c WHERE c.oid = ANY (ARRAY(
                SELECT sagdb.family(protected) UNION SELECT view FROM sagdb.dependent_views(protected))))
        SELECT 'protection', 'warn',
               format('the SECURITY DEFINER function %s names %s or a view of it, and runs as a role that bypasses '
                      'its row-level security', p.oid::regprocedure, entry),
               format('ALTER ROUTINE %s SECURITY INVOKER', p.oid::regprocedure), NULL, NULL
        FROM pg_proc p
        WHERE p.prosecdef AND p.pronamespace <> 'sagdb'::regnamespace
          AND p.prorettype NOT IN ('trigger'::regtype, 'event_trigger'::regtype)
          AND (sagdb.bypasses(p.proowner, protected)
               OR EXISTS (SELECT FROM unnest(let_through) free WHERE pg_has_role(p.proowner, free, 'USAGE')))
          AND EXISTS (SELECT FROM exposed WHERE p.prosrc ~* exposed.pattern OR EXISTS (
              SELECT FROM pg_depend d WHERE d.classid = 'pg_proc'::regclass AND d.objid = p.oid
                                        AND d.refclassid = 'pg_class'::regclass AND d.refobjid = exposed.oid))
          AND EXISTS (SELECT FROM sagdb.bound_grantees(coalesce(p.proacl, acldefault('f', p.proowner)), 'EXECUTE', protected))
        ORDER BY 3;
    END LOOP;
END $$;
