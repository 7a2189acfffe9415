{# The body of sagdb.hook_keys. A key with an expression takes the place of its default in $2, and is NULL if that fails. #}
{% from "aside.sql" import aside %}
#variable_conflict use_column
DECLARE
    _keys text[] := $2;
    _set text;
BEGIN
    {% for sql in keys %}
    {% if sql %}
    _keys[{{ loop.index }}] := NULL;
    {% call aside() %}
    _keys[{{ loop.index }}] := (SELECT nullif(btrim({{ sql }}), '') FROM unnest(ARRAY[$1::jsonb]) hook);
    {% endcall %}
    {% endif %}
    {% endfor %}
    RETURN _keys;
END
