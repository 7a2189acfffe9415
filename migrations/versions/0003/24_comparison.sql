CREATE OR REPLACE FUNCTION sagdb.compiled_faults(wanted jsonb) RETURNS SETOF sagdb.fault LANGUAGE plpgsql STABLE AS $$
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
