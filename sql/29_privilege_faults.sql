-- The comparison, for who can do what in the schema sagdb. sagdb.role_privilege says who should.

-- A privilege is written as GRANT takes it. What no access list mentions yet has PostgreSQL's default,
-- which lets PUBLIC execute a function: a restore without privileges leaves every function so.
CREATE FUNCTION sagdb.granted_privileges()
RETURNS TABLE (grantee oid, privilege text, object text, target text, harmless boolean) LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT a.grantee, a.privilege_type || ' ON SCHEMA', 'sagdb', 'sagdb', a.privilege_type = 'USAGE'
    FROM pg_namespace n, aclexplode(n.nspacl) a WHERE n.nspname = 'sagdb' AND a.grantee <> n.nspowner
    UNION
    SELECT a.grantee, a.privilege_type || ' ON', 'sagdb.' || c.relname, format('sagdb.%I', c.relname), false
    FROM pg_class c, LATERAL (SELECT c.relacl UNION ALL SELECT attacl FROM pg_attribute
                              WHERE attrelid = c.oid AND attacl IS NOT NULL) lists (granted), aclexplode(granted) a
    WHERE c.relnamespace = 'sagdb'::regnamespace AND a.grantee <> c.relowner
    UNION
    -- A helper such as same_name reads nothing, so a grant on one is the owner's own affair.
    SELECT a.grantee, 'EXECUTE ON ROUTINE', 'sagdb.' || p.proname, p.oid::regprocedure::text,
           CASE WHEN p.proname ~ '^role_(app|user|worker|auditor)$' THEN a.grantee <> 0
                ELSE p.provolatile = 'i' AND p.proacl IS NOT NULL END
    FROM pg_proc p, aclexplode(coalesce(p.proacl, acldefault('f', p.proowner))) a
    WHERE p.pronamespace = 'sagdb'::regnamespace AND a.grantee <> p.proowner;
END;

-- Grants that are missing, and grants that should not be there. A grant made by hand is not revoked if `sagdb grant`
-- could have made it, it is not one that only workers get, and no `app` or `user` role can use it. It is still
-- reported, unless it only lets a monitor read sagdb.health.
CREATE FUNCTION sagdb.privilege_faults() RETURNS SETOF sagdb.fault LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp SET quote_all_identifiers = off AS $$
DECLARE
    gates oid[] := ARRAY(SELECT sagdb.roles_holding('{app, user}'));
    for_monitors CONSTANT text[] := '{sagdb.health, sagdb.faults, sagdb.present_faults, sagdb.transaction_time}';
BEGIN
    RETURN QUERY
    WITH offered AS MATERIALIZED (
        TABLE sagdb.offered_privilege
    ), due AS MATERIALIZED (
        SELECT DISTINCT h.grantee, o.privilege, o.object, o.target
        FROM (SELECT r.oid, role FROM sagdb.role_holder JOIN pg_roles r ON r.rolname = holder
              UNION ALL SELECT 0, 'public') h (grantee, role)
        JOIN offered o ON h.role = ANY (o.roles)
    ), granted AS MATERIALIZED (
        SELECT g.grantee, g.privilege, g.object COLLATE "default", g.target COLLATE "default", g.harmless
        FROM sagdb.granted_privileges() g
    ), extra AS (
        SELECT g.*, g.grantee <> 0 AND EXISTS (
                   SELECT FROM offered o
                   WHERE (o.privilege, o.object) = (g.privilege, g.object) AND o.roles <> '{worker}' AND (
                       o.roles && '{app, user, public}'
                       OR NOT EXISTS (SELECT FROM unnest(gates) gate WHERE sagdb.may_become(gate, g.grantee)))) AS tolerated
        FROM granted g
        WHERE NOT g.harmless
          AND NOT EXISTS (SELECT FROM due d WHERE (d.grantee, d.privilege, d.object) = (g.grantee, g.privilege, g.object))
    ), found AS (
        SELECT CASE WHEN tolerated THEN 'tolerated' ELSE 'extra' END AS kind, grantee, object,
               format('REVOKE %s %s FROM %s CASCADE', privilege, target, sagdb.grantee_name(grantee)) AS statement
        FROM extra WHERE NOT (tolerated AND object = ANY (for_monitors))
        UNION ALL
        SELECT 'missing', grantee, object, format('GRANT %s %s TO %s', privilege, target, sagdb.grantee_name(grantee))
        FROM due d WHERE NOT EXISTS (
            SELECT FROM granted g WHERE (d.grantee, d.privilege, d.target) = (g.grantee, g.privilege, g.target))
    )
    SELECT 'roles', CASE kind WHEN 'extra' THEN 'fail' ELSE 'warn' END,
           format(CASE kind WHEN 'extra' THEN '%s has privileges that it must not have, on %s'
                            WHEN 'tolerated' THEN '%s has privileges that `sagdb grant` did not give it, on %s'
                            ELSE '%s lacks privileges that it should have, on %s' END, who, objects),
           CASE kind WHEN 'tolerated' THEN statements ELSE 'run `sagdb migrate`' END,
           CASE kind WHEN 'extra' THEN format('take from %s its privileges on %s', who, objects)
                     WHEN 'missing' THEN format('give %s its privileges on %s', who, objects) END,
           CASE WHEN kind <> 'tolerated' THEN statements END
    FROM (SELECT kind, sagdb.grantee_name(grantee) AS who, string_agg(statement, '; ' ORDER BY statement) AS statements,
                 array_to_string((array_agg(DISTINCT object))[:3], ', ') || CASE WHEN count(DISTINCT object) > 3
                     THEN format(' and %s more', count(DISTINCT object) - 3) ELSE '' END AS objects
          FROM found GROUP BY kind, grantee) grouped
    ORDER BY kind, who;
END $$;

-- Run those repairs, and say what each did.
CREATE FUNCTION sagdb.mend_privileges() RETURNS SETOF text LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    fault sagdb.fault;
BEGIN
    FOR fault IN SELECT * FROM sagdb.privilege_faults() WHERE repair IS NOT NULL LOOP
        EXECUTE fault.repair;
        RETURN NEXT fault.change;
    END LOOP;
END $$;

-- Faults that no access list shows: the rights that an `app` or `user` role has as a member of another, and
-- publications.
CREATE FUNCTION sagdb.role_faults() RETURNS SETOF sagdb.fault LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN QUERY
    WITH mighty AS MATERIALIZED (
        SELECT r.oid FROM pg_roles r
        WHERE r.rolsuper OR r.oid = (SELECT relowner FROM pg_class WHERE oid = 'sagdb.installation'::regclass)
           OR r.rolname IN ('pg_read_all_data', 'pg_write_all_data', 'pg_read_server_files', 'pg_write_server_files',
                            'pg_execute_server_program')
           -- Before version 16, CREATEROLE lets a role join any of those.
           OR r.rolcreaterole AND current_setting('server_version_num')::integer < 160000)
    SELECT 'roles', 'fail',
           format('%s makes requests, and %s it can read the running secret or write itself a permit', gate::regrole,
                  CASE WHEN gate <> mighty.oid THEN 'as a member of ' || mighty.oid::regrole
                       WHEN r.rolsuper THEN 'as a superuser' ELSE 'by CREATEROLE' END),
           CASE WHEN gate <> mighty.oid THEN (
                    SELECT string_agg(DISTINCT format('REVOKE %s FROM %s', m.roleid::regrole, m.member::regrole), '; ')
                    FROM pg_auth_members m WHERE m.roleid = mighty.oid AND sagdb.may_become(gate, m.member))
                WHEN r.rolsuper THEN 'have the application connect as a role of its own, and `sagdb revoke` this one'
                ELSE format('ALTER ROLE %s NOCREATEROLE', gate::regrole) END, NULL, NULL
    FROM sagdb.roles_holding('{app, user}') gate JOIN pg_roles r ON r.oid = gate
    JOIN mighty ON CASE WHEN r.rolsuper THEN gate = mighty.oid ELSE sagdb.may_become(gate, mighty.oid) END
    ORDER BY 3;

    RETURN QUERY
    SELECT 'roles', 'warn', format('%s makes requests and can also see probabilities', gate::regrole),
           'use separate roles; see `sagdb revoke --help`', NULL, NULL
    FROM sagdb.roles_holding('{app, user}') gate WHERE gate IN (SELECT sagdb.roles_holding('{worker, auditor}'))
    ORDER BY 3;

    RETURN QUERY
    SELECT 'roles', 'warn', format('%I makes requests, and by REPLICATION it can copy the running secret', rolname),
           format('ALTER ROLE %I NOREPLICATION', rolname), NULL, NULL
    FROM sagdb.roles_holding('{app, user}') gate JOIN pg_roles r ON r.oid = gate WHERE rolreplication AND NOT rolsuper
    ORDER BY 3;

    -- A publication of all tables cannot leave one out, so its mend makes it anew, under the same name and options.
    RETURN QUERY
    SELECT 'roles', 'warn',
           format('the publication %I carries sagdb.secret, so its subscribers can foresee warnings and audits', p.pubname),
           CASE WHEN p.puballtables THEN format(
                    'BEGIN; DROP PUBLICATION %1$I; CREATE PUBLICATION %1$I%2$s WITH (publish = %3$L, '
                    'publish_via_partition_root = %4$s); COMMIT', p.pubname,
                    (SELECT CASE WHEN current_setting('server_version_num')::integer >= 150000
                                 THEN ' FOR TABLES IN SCHEMA ' || string_agg(DISTINCT quote_ident(t.schemaname), ', ')
                                 ELSE ' FOR TABLE ' || string_agg(format('ONLY %I.%I', t.schemaname, t.tablename), ', ') END
                     FROM pg_publication_tables t WHERE t.pubname = p.pubname AND t.schemaname <> 'sagdb'),
                    concat_ws(', ', CASE WHEN p.pubinsert THEN 'insert' END, CASE WHEN p.pubupdate THEN 'update' END,
                              CASE WHEN p.pubdelete THEN 'delete' END, CASE WHEN p.pubtruncate THEN 'truncate' END),
                    p.pubviaroot::text)
                WHEN listed THEN format('ALTER PUBLICATION %I DROP TABLE sagdb.secret', p.pubname)
                ELSE format('ALTER PUBLICATION %I DROP TABLES IN SCHEMA sagdb', p.pubname) END COLLATE "default", NULL, NULL
    FROM pg_publication p, LATERAL (SELECT EXISTS (
        SELECT FROM pg_publication_rel WHERE prpubid = p.oid AND prrelid = 'sagdb.secret'::regclass) AS listed) l
    WHERE p.puballtables OR listed
       OR EXISTS (SELECT FROM pg_get_publication_tables(p.pubname) t WHERE t.relid = 'sagdb.secret'::regclass)
    ORDER BY p.pubname;
END $$;
