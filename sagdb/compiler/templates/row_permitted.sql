{# Whether the reader holds a permit for every subject of a protected row. $1 is the actor that the reader named, and
   then its permits as the policy found them, once for its statement; anyone could pass more, so a row that they would
   show is checked again. Where $1 is the actor alone, it only looks each subject up.

   Before PostgreSQL 17 no error can be caught in a parallel plan. There a `discreet` expression, whose errors quote no
   value, runs uncaught, and any other fails before it has read the row. #}
{% macro test() %}
_subjects := ARRAY(
    SELECT {{ key.canonical("each_one.subject") }}
    FROM (SELECT {{ subjects }} AS subjects
          FROM (SELECT {% for column in columns %}${{ loop.index + 1 }} AS {{ column }}{{ ", " if not loop.last }}{% endfor %}) AS {{ table.name | identifier }}) item,
         unnest(item.subjects) each_one (subject));
IF _subjects = '{}' OR cardinality($1) > 1 AND NOT _subjects <@ $1 THEN
    RETURN false;
END IF;
IF NOT EXISTS (SELECT FROM unnest(_subjects) each_one (subject) WHERE NOT sagdb.holds_permit(each_one.subject, $1[1])) THEN
    RETURN true;
END IF;
RETURN cardinality($1) > 1 AND _subjects <@ sagdb.permitted_texts($1[1]);
{%- endmacro %}
#variable_conflict use_column
DECLARE
    _subjects text[];
BEGIN
{% if discreet %}
IF NOT sagdb.may_catch_errors(own_frames => 3) THEN
{{ test() }}
END IF;
{% endif %}
BEGIN
{{ test() }}
EXCEPTION
    WHEN lock_not_available OR deadlock_detected OR serialization_failure THEN
        RAISE;
    WHEN OTHERS OR assert_failure THEN
        -- Without the error's text, which could quote the row. Once for each statement, where that can be noted.
        IF current_setting('sagdb.warned', true) IS DISTINCT FROM statement_timestamp()::text THEN
            IF NOT sagdb.may_be_parallel() THEN
                PERFORM set_config('sagdb.warned', statement_timestamp()::text, true);
            END IF;
            RAISE WARNING 'sagdb hides rows of % for which its subject cannot be found (SQLSTATE %); run `sagdb doctor`',
                {{ table.label | literal }}, SQLSTATE;
        END IF;
        RETURN false;
END;
END
