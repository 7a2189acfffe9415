{# A key's display values, from each of its rows. A name is a courtesy: if the host has changed, there is none. #}
BEGIN
    {% if party.display %}
    RETURN (SELECT string_agg(DISTINCT shown, ' / ') FROM (
                SELECT nullif(concat_ws(' ', {{ shown | join(", ") }}), '') AS shown
                FROM {{ party.table }} WHERE {{ party.key }} = {{ party.key.typed("$1") }}) names);
EXCEPTION WHEN OTHERS THEN
    {% endif %}
    RETURN NULL;
END
