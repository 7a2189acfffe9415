{# A key's display columns, from each of its rows. A name is a courtesy: if the host has changed, there is none. #}
BEGIN
    {% if party.display %}
    RETURN (SELECT string_agg(DISTINCT nullif(concat_ws(' ', party.{{ party.display | join(", party.") }}), ''), ' / ')
            FROM {{ party.table }} party WHERE party.{{ party.key }} = {{ party.key.typed("$1") }});
EXCEPTION WHEN OTHERS THEN
    {% endif %}
    RETURN NULL;
END
