{# The body of sagdb.screen: one access against every rule. It reads, and never raises. #}
{% from "aside.sql" import aside %}
{% set actors, subjects = screen.actors, screen.subjects %}
{% from "pair.sql" import pair as rows_of %}
{% set several = screen.config.actors.several_rows or screen.config.subjects.several_rows or subjects.merged_into %}
{% macro pair(actor=actors.key.typed("_hit.actor"), subject=subjects.key.typed("_hit.subject")) %}
{{ rows_of(screen, actor, subject) }}
{% endmacro %}
{% macro file_merged() %}
{% if subjects.merged_into %}
IF _hit.rules <> '{}' AND cardinality(_same) > 1 THEN
    _hit.subject := sagdb.filed_under(_hit.actor, _same);
END IF;
{% endif %}
{% endmacro %}
{% macro unscreened(problem) %}
_hit := ROW({{ actors.key.canonical("($1).actor") }}, {{ subjects.key.canonical("($1).subject") }}, '{}', {{ problem }}, '{}', NULL, NULL);
{% endmacro %}
{% macro give_type() %}
_hit.type := {{ screen.type_of("_hit.rules") }};
_hit.version := {{ screen.version }};
{% endmacro %}
{% macro on_error() %}
EXCEPTION
    WHEN lock_not_available OR deadlock_detected THEN
        RAISE;
    WHEN OTHERS OR assert_failure THEN
{% endmacro %}
#variable_conflict use_column
DECLARE
    _hit sagdb.screening;
    _set text;
    {% if subjects.merged_into %}
    _same text[];
    {% endif %}
BEGIN
    IF current_setting('sagdb.gave_up', true) <> '' THEN
        IF sagdb.gave_up() THEN
            {{ unscreened("'table locked'") }}
            RETURN _hit;
        END IF;
    END IF;

    -- The usual case, in one statement. A plain cast is cheaper than a safe one, and its error is caught. So is
    -- the error for no row or, unless several are expected, for a second one.
    {% call aside(locked=unscreened("'table locked'") ~ "RETURN _hit;", failed="_set := NULL;") %}
        {% if subjects.merged_into %}
        _same := sagdb.same_subjects(($1).subject);
        {% endif %}
        SELECT {{ "min(access.actor), min(access.subject)" if several else "access.actor, access.subject" }}, array_remove(ARRAY[
            {% for rule in screen.rules %}
            CASE WHEN {{ "bool_or" if several }}{{ rule.when | condition }} THEN {{ rule.name | literal }}::text END{{ "," if not loop.last }}
            {% endfor %}
        ], NULL) INTO STRICT _hit
        {{ pair(actors.key.cast("($1).actor"), subjects.key.cast("($1).subject")) }}{{ "HAVING count(*) > 0" if several }};
        IF _hit.rules <> '{}' THEN
            {% for exemption in screen.config.exemptions %}
            {{ "IF" if loop.first else "ELSIF" }} EXISTS (SELECT {{ pair() }} AND {{ exemption.when | condition }}) THEN
                _hit.rules := '{}';
            {{ "END IF;" if loop.last }}
            {% endfor %}
            {{ file_merged() }}
            {{ give_type() }}
        END IF;
    {% endcall %}
    IF _set IS NOT NULL THEN
        RETURN _hit;
    END IF;

    -- Something is amiss. Find out what, a piece at a time, so that the sound rules still alert.
    {{ unscreened("NULL") }}
    {% call aside(locked=unscreened("'table locked'"), failed="_hit.problem := 'actors or subjects unreadable';") %}
        {% if actors.login %}
        -- A `user` role whose actor could not be looked up when it asked.
        IF starts_with(_hit.actor, 'role ') AND ($1).source = 'gate' THEN
            _hit.actor := sagdb.actor_key(sagdb.actor_of_login(substr(_hit.actor, 6)));
        END IF;
        {% endif %}
        {% if subjects.merged_into %}
        BEGIN
            _same := sagdb.same_subjects(($1).subject);
            _hit.subject := _same[1];
        {{ on_error() }}
            _same := ARRAY[_hit.subject];
            _hit.faults := '{subjects.merged_into}';
        END;
        {% endif %}
        _hit.problem := CASE
            WHEN {{ actors.key.typed("_hit.actor") }} IS NULL THEN 'invalid actor'
            WHEN {{ subjects.key.typed("_hit.subject") }} IS NULL THEN 'invalid subject'
            WHEN EXISTS (SELECT {{ pair() }}) THEN NULL
            WHEN EXISTS (SELECT FROM {{ actors.table }} actor
                         WHERE actor.{{ actors.key }} = {{ actors.key.typed("_hit.actor") }}) THEN 'unknown subject'
            ELSE 'unknown actor' END;
        IF _hit.problem IS NULL THEN
            _hit.problem := CASE WHEN _hit.faults <> '{}' THEN 'rule failed' END;
            {% for rule in screen.rules + screen.config.exemptions | list %}
            BEGIN
                {% if rule.exempts %}
                IF _hit.rules <> '{}' THEN
                    IF EXISTS (SELECT {{ pair() }} AND {{ rule.when | condition }}) THEN
                        _hit := ROW(_hit.actor, _hit.subject, '{}', NULL, '{}', NULL, NULL);
                    END IF;
                END IF;
                {% else %}
                IF (SELECT bool_or({{ rule.when | condition }}) {{ pair() }}) THEN
                    _hit.rules := _hit.rules || {{ rule.name | literal }}::text;
                END IF;
                {% endif %}
            {{ on_error() }}
                _hit.problem := 'rule failed';
                _hit.faults := _hit.faults || {{ rule.path | literal }}::text;
            END;
            {% endfor %}
            {{ file_merged() }}
        END IF;
    {% endcall %}
    {{ give_type() }}
    RETURN _hit;
END
