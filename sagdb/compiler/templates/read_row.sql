{# The body of sagdb.read_row. Each field is read by itself, so that one that fails or waits does not lose the rest. #}
{% from "aside.sql" import aside %}
#variable_conflict use_column
DECLARE
    _known jsonb := coalesce($5, '{}');
    _value jsonb;
    _faults text[] := '{}';
    _waiting text;
    _unfound text;
    _set text;
BEGIN
    {% for watch, relation, fields, rows in watches %}
    IF $1 = {{ watch.name | literal }} THEN
        {% for field in fields %}
        IF NOT _known ? {{ field.key | literal }} THEN
            _value := NULL;
            {% if field.waits %}
            IF $6 OR sagdb.gave_up() THEN
                _waiting := CASE WHEN $6 THEN 'left to the worker' ELSE 'table locked' END;
            ELSIF {{ "$5 IS NOT NULL" if field.fleeting else "false" }} THEN
            {% else %}
            IF {{ "$5 IS NOT NULL" if field.fleeting else "false" }} THEN
            {% endif %}
                -- It belongs to the session that wrote the row, and would be wrong in this one.
                _faults := _faults || {{ field.path | literal }}::text;
            ELSE
                {% call aside(locked="_waiting := 'table locked';",
                              failed="_faults := _faults || " ~ field.path | literal ~ "::text;") %}
                IF sagdb.gave_up() THEN
                    _set := set_config('lock_timeout', '1ms', true);
                END IF;
                _value := (SELECT coalesce(to_jsonb({{ field.sql }}), 'null') FROM {{ relation }} AS {{ watch.table.name | identifier }});
                {% endcall %}
            END IF;
            {% if field.sought %}
            IF _value = 'null' THEN
                _value := NULL;
                _unfound := coalesce(_unfound, 'unknown {{ "actor" if field.name == "actor" else "subject" }}');
            END IF;
            {% endif %}
            IF _value IS NOT NULL THEN
                _known := _known || jsonb_build_object({{ field.key | literal }}, _value);
            END IF;
        END IF;
        {% if field.name == "where" %}
        IF _known -> {{ field.key | literal }} = 'false' THEN
            RETURN ROW('{}', NULL, '{}', _known)::sagdb.reading;
        END IF;
        {% endif %}
        {% endfor %}
        RETURN ROW({% include "as_accesses.sql" %},
                   coalesce(_waiting, CASE WHEN _faults <> '{}' THEN 'watch failed' END, _unfound),
                   CASE WHEN _waiting IS NULL THEN _faults ELSE '{}' END, _known)::sagdb.reading;
    END IF;
    {% endfor %}
    RETURN NULL;
END
