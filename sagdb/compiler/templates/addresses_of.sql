{# The body of sagdb.addresses_of. An actor with several rows may have several addresses. #}
#variable_conflict use_column
BEGIN
    {% for sql in columns %}
    {% if sql %}
    IF $2 = {{ loop.last | literal }} THEN
        RETURN ARRAY(SELECT min(address) FROM (
                         SELECT btrim({{ sql }}) AS address
                         FROM {{ party.table }} WHERE {{ party.key }} = {{ party.key.typed("$1") }}) found
                     WHERE address <> '' GROUP BY lower(address));
    END IF;
    {% endif %}
    {% endfor %}
    RETURN '{}';
END
