{# The body of sagdb.find_people: the actors or subjects ($1) with the key $2, or with all its words in their name. #}
#variable_conflict use_column
DECLARE
    _words text[] := sagdb.search_words($2);
BEGIN
    {% for name, party, shown in parties %}
    IF $1 = {{ name | literal }} THEN
        RETURN QUERY
        SELECT found.key, sagdb.{{ name }}_name(found.key) FROM (
            SELECT matched.key, bool_or(matched.exact) AS exact FROM (
                SELECT {{ party.key.canonical(party.key ~ "::text") }} COLLATE "default" AS key, true AS exact
                FROM {{ party.table }} WHERE {{ party.key }} = {{ party.key.typed("btrim($2)") }}
                {% if shown %}
                UNION ALL (
                    SELECT named.key, false FROM (
                        SELECT {{ party.key.canonical(party.key ~ "::text") }} COLLATE "default" AS key,
                               concat_ws(' ', {{ shown | join(", ") }}) COLLATE "C" AS name
                        FROM {{ party.table }} WHERE _words <> '{}' AND {{ party.key }} IS NOT NULL OFFSET 0) named
                    -- Folding is slow, and a name of plain letters needs none.
                    WHERE CASE WHEN named.name !~ '[^A-Za-z0-9 -]' THEN lower(named.name) LIKE ALL (_words)
                               ELSE sagdb.is_named(named.name, _words) END
                    LIMIT 10 * $3)
                {% endif %}
            ) matched GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT $3) found
        ORDER BY found.exact DESC, 2, 1;
    END IF;
    {% endfor %}
END
