{# The type with exactly these rules, or else the most harmful one whose rules are among them. #}
CASE
    {% for type in types %}
    WHEN $1 @> {{ type.rules | list | literal }}::text[] AND $1 <@ {{ type.rules | list | literal }}::text[]
        THEN {{ type.name | literal }}
    {% endfor %}
    {% for type in types %}
    WHEN $1 @> {{ type.rules | list | literal }}::text[] THEN {{ type.name | literal }}
    {% endfor %}
END
