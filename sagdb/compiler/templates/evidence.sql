{# The body of sagdb.evidence: for the access in $1, both names and the values behind each of the rules in $2, as they
   are now. What cannot be read is left out, and the access's time, which a notice needs, never is. It never raises. #}
{% from "aside.sql" import aside %}
{% from "pair.sql" import pair %}
#variable_conflict use_column
DECLARE
    _names jsonb := jsonb_build_object('at', ($1).at);
    _shown jsonb := '{}';
    _same text[];
    _set text;
BEGIN
    IF sagdb.gave_up() THEN
        RETURN _names;
    END IF;
    {% if screen.actors.display or screen.subjects.display %}
    {% call aside(locked="RETURN _names;") %}
        _names := _names || jsonb_build_object('actor_name', sagdb.actor_name(($1).actor), 'subject_name', sagdb.subject_name(($1).subject));
    {% endcall %}
    {% endif %}
    {% for rule, values in shown if values %}
    IF {{ rule.name | literal }} = ANY ($2) THEN
        {% call aside(locked="RETURN _names || jsonb_build_object('shown', _shown);") %}
        {% if screen.subjects.merged_into %}
        _same := sagdb.same_subjects(($1).subject);
        {% endif %}
        _shown := _shown || jsonb_build_object({{ rule.name | literal }}, (
            SELECT jsonb_build_array(
                {% for label, sql in values %}
                jsonb_build_array({{ label | literal }}, left({{ sql | condition }}::text, 500)){{ "," if not loop.last }}
                {% endfor %})
            {{ pair(screen, screen.actors.key.typed("($1).actor"), screen.subjects.key.typed("($1).subject")) }}
            {% if screen.subjects.merged_into or not (screen.actors.unique and screen.subjects.unique) %}
            ORDER BY {{ rule.when | condition }} IS TRUE DESC
            {% endif %}
            LIMIT 1));
        {% endcall %}
    END IF;
    {% endfor %}
    RETURN _names || jsonb_build_object('shown', _shown);
END
