{# Whether the reader holds a permit for every subject of a protected row. $1 is the reader's permits as the policy
   found them, once for its statement; anyone could pass more, so a row that they would show is checked again.
   Where $1 is NULL, it only looks each subject up. #}
#variable_conflict use_column
DECLARE
    _subjects text[];
BEGIN
    _subjects := ARRAY(
        SELECT {{ key.canonical("each_one.subject") }}
        FROM (SELECT {{ subjects }} AS subjects
              FROM (SELECT {% for column in columns %}${{ loop.index + 1 }} AS {{ column }}{{ ", " if not loop.last }}{% endfor %}) AS {{ table.name | identifier }}) item,
             unnest(item.subjects) each_one (subject));
    IF _subjects = '{}' OR NOT _subjects <@ $1 THEN
        RETURN false;
    END IF;
    IF NOT EXISTS (SELECT FROM unnest(_subjects) each_one (subject) WHERE NOT sagdb.holds_permit(each_one.subject)) THEN
        RETURN true;
    END IF;
    RETURN $1 IS NOT NULL AND _subjects <@ sagdb.permitted_texts();
EXCEPTION
    WHEN lock_not_available OR deadlock_detected OR serialization_failure THEN
        RAISE;
    WHEN OTHERS OR assert_failure THEN
        -- Once for each statement, and without the error's text, which could quote the row.
        IF current_setting('sagdb.warned', true) IS DISTINCT FROM statement_timestamp()::text THEN
            PERFORM set_config('sagdb.warned', statement_timestamp()::text, true);
            RAISE WARNING 'sagdb hides rows of % for which its subject cannot be found (SQLSTATE %); run `sagdb doctor`',
                {{ table.label | literal }}, SQLSTATE;
        END IF;
        RETURN false;
END
