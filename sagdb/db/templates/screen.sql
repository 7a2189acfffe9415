{# The body of sagdb.screen: one access against every rule. It reads, and never raises. #}
{% set actors, subjects = screen.actors, screen.subjects %}
{% macro pair() %}
FROM {{ actors.table }} actor, {{ subjects.table }} subject,
     (SELECT _hit.actor, _hit.subject, ($1).at, ($1).action, ($1).source, ($1).context) access
WHERE actor.{{ actors.key }} = {{ actors.key.typed("_hit.actor") if actors.key.family in ("char", "citext") else "_actor" }}
  AND subject.{{ subjects.key }} = {{ subjects.key.typed("_hit.subject") if subjects.key.family in ("char", "citext") else "_subject" }}
{% endmacro %}
{% set types = {"integer": "bigint", "numeric": "numeric", "uuid": "uuid"} %}
#variable_conflict use_column
DECLARE
    _actor {{ types.get(actors.key.family, "text") }} := {{ actors.key.typed("($1).actor") }};
    _subject {{ types.get(subjects.key.family, "text") }} := {{ subjects.key.typed("($1).subject") }};
    _hit sagdb.screening := ROW(
        {{ "coalesce(_actor::text, ($1).actor)" if actors.key.family in types else actors.key.canonical("($1).actor") }},
        {{ "coalesce(_subject::text, ($1).subject)" if subjects.key.family in types else subjects.key.canonical("($1).subject") }},
        '{}', NULL, '{}');
    _rules text[];
BEGIN
    BEGIN
        SELECT array_remove(ARRAY[
            {% for rule in screen.rules %}
            CASE WHEN {{ rule.when | condition }} THEN {{ rule.name | literal }}::text END{{ "," if not loop.last }}
            {% endfor %}
        ], NULL) INTO _rules
        {{ pair() }};
        IF FOUND THEN
            IF _rules <> '{}' THEN
                {% for exemption in screen.config.exemptions %}
                IF EXISTS (SELECT {{ pair() }} AND {{ exemption.when | condition }}) THEN
                    RETURN _hit;
                END IF;
                {% endfor %}
                _hit.rules := _rules;
            END IF;
            RETURN _hit;
        END IF;
    EXCEPTION
        WHEN lock_not_available THEN
            _hit.problem := 'table locked';
            RETURN _hit;
        WHEN OTHERS OR assert_failure THEN
            NULL;
    END;

    -- Something is amiss. Find out what, a piece at a time, so that the sound rules still alert.
    BEGIN
        _hit.problem := CASE
            WHEN _actor IS NULL THEN 'invalid actor'
            WHEN _subject IS NULL THEN 'invalid subject'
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
                RETURN ROW(_hit.actor, _hit.subject, '{}', NULL, '{}')::sagdb.screening;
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
    RETURN _hit;
END
