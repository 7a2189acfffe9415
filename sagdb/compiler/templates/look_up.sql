{# The body of sagdb.look_up. It reads, and never raises. #}
{% from "aside.sql" import aside %}
DECLARE
    _found jsonb;
    _set text;
BEGIN
    {% call aside() %}
    EXECUTE CASE
        {% for role, by_key, by_column in queries %}
        WHEN $1 = {{ role | literal }} AND $2 IS NULL THEN {{ by_key | literal }}
        WHEN $1 = {{ role | literal }} THEN replace({{ by_column | literal }}, {{ any_column | literal }}, quote_ident($2))
        {% endfor %}
    END INTO _found USING $1, $2, $3;
    {% endcall %}
    RETURN _found;
END
