CREATE OR REPLACE FUNCTION sagdb.policy_faults(wanted jsonb) RETURNS SETOF sagdb.fault LANGUAGE plpgsql STABLE AS $$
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
