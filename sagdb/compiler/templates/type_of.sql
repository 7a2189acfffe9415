{# The type with exactly these rules, or else the most harmful one whose rules are among them. #}
CASE
    {% for type in types %}
    WHEN {{ rules }} @> {{ type.rules | list | literal }}::text[] AND {{ rules }} <@ {{ type.rules | list | literal }}::text[]
        THEN {{ type.name | literal }}
    {% endfor %}
    {% for type in types %}
    WHEN {{ rules }} @> {{ type.rules | list | literal }}::text[] THEN {{ type.name | literal }}
    {% endfor %}
END
