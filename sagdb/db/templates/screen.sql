{# The body of sagdb.screen: one access against every rule. It reads, and never raises. #}
{% set actors, subjects = screen.actors, screen.subjects %}
{% macro pair(actor=actors.key.typed("_hit.actor"), subject=subjects.key.typed("_hit.subject")) %}
FROM {{ actors.table }} actor, {{ subjects.table }} subject,
     LATERAL (SELECT {{ actors.key.canonical_of("actor") }} AS actor, {{ subjects.key.canonical_of("subject") }} AS subject,
                     ($1).at, ($1).action, ($1).source, ($1).context) access
WHERE actor.{{ actors.key }} = {{ actor }} AND subject.{{ subjects.key }} = {{ subject }}
{% endmacro %}
{% macro return_typed() %}
IF _hit.rules <> '{}' THEN
    _hit.type := {{ type_case }};
    _hit.version := {{ version }};
END IF;
RETURN _hit;
{% endmacro %}
#variable_conflict use_column
DECLARE
    _hit sagdb.screening;
BEGIN
    -- The usual case, in one statement. A plain cast is cheaper than a safe one, and its error is caught.
    BEGIN
        SELECT access.actor, access.subject, array_remove(ARRAY[
            {% for rule in screen.rules %}
            CASE WHEN {{ rule.when | condition }} THEN {{ rule.name | literal }}::text END{{ "," if not loop.last }}
            {% endfor %}
        ], NULL) INTO _hit
        {{ pair(actors.key.cast("($1).actor"), subjects.key.cast("($1).subject")) }};
        IF FOUND THEN
            {% if screen.config.exemptions %}
            IF _hit.rules <> '{}' THEN
                {% for exemption in screen.config.exemptions %}
                IF EXISTS (SELECT {{ pair() }} AND {{ exemption.when | condition }}) THEN
                    _hit.rules := '{}';
                    RETURN _hit;
                END IF;
                {% endfor %}
            END IF;
            {% endif %}
            {{ return_typed() }}
        END IF;
    EXCEPTION
        WHEN lock_not_available THEN
            _hit.problem := 'table locked';
        WHEN OTHERS OR assert_failure THEN
            NULL;
    END;

    _hit := ROW({{ actors.key.canonical("($1).actor") }}, {{ subjects.key.canonical("($1).subject") }}, '{}', _hit.problem, '{}',
                NULL, NULL);
    IF _hit.problem IS NOT NULL THEN
        RETURN _hit;
    END IF;
    -- Something is amiss. Find out what, a piece at a time, so that the sound rules still alert.
    BEGIN
        _hit.problem := CASE
            WHEN {{ actors.key.typed("_hit.actor") }} IS NULL THEN 'invalid actor'
            WHEN {{ subjects.key.typed("_hit.subject") }} IS NULL THEN 'invalid subject'
            WHEN EXISTS (SELECT {{ pair() }}) THEN NULL
            WHEN EXISTS (SELECT FROM {{ actors.table }} actor
                         WHERE actor.{{ actors.key }} = {{ actors.key.typed("_hit.actor") }}) THEN 'unknown subject'
            ELSE 'unknown actor' END;
    EXCEPTION WHEN OTHERS OR assert_failure THEN
        _hit.problem := 'actors or subjects unreadable';
    END;
    IF _hit.problem IS NOT NULL THEN
        RETURN _hit;
    END IF;
    {% for rule in screen.rules + screen.config.exemptions | list %}
    BEGIN
        {% if rule.exempts %}
        IF _hit.rules <> '{}' THEN
            IF EXISTS (SELECT {{ pair() }} AND {{ rule.when | condition }}) THEN
                RETURN ROW(_hit.actor, _hit.subject, '{}', NULL, '{}', NULL, NULL)::sagdb.screening;
            END IF;
        END IF;
        {% else %}
        IF (SELECT bool_or({{ rule.when | condition }}) {{ pair() }}) THEN
            _hit.rules := _hit.rules || {{ rule.name | literal }}::text;
        END IF;
        {% endif %}
    EXCEPTION WHEN OTHERS OR assert_failure THEN
        _hit.problem := 'rule failed';
        _hit.faults := _hit.faults || {{ rule.path | literal }}::text;
    END;
    {% endfor %}
    {{ return_typed() }}
END
