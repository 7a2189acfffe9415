{# The body of sagdb.holders_of. The first test is cheap, and spares most rows the second. #}
#variable_conflict use_column
BEGIN
    {% if email %}
    RETURN (SELECT count(DISTINCT key) FROM (SELECT {{ party.key }} AS key, {{ email }} COLLATE "default" AS address FROM {{ party.table }}) found
            WHERE CASE WHEN strpos(lower(address), (SELECT sagdb.bare_address($1))) > 0
                       THEN sagdb.bare_address(address) = sagdb.bare_address($1) END);
    {% else %}
    RETURN 0;
    {% endif %}
END
