CREATE OR REPLACE FUNCTION sagdb.bypass_faults(wanted jsonb) RETURNS SETOF sagdb.fault LANGUAGE plpgsql STABLE AS $$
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
