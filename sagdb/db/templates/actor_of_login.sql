{# The actor that a `user` role is: by the login column, or else the role's own name. #}
BEGIN
    {% if party.login %}
    RETURN (
        SELECT coalesce(min(actor.{{ party.key }}::text), 'role ' || $1) FROM {{ party.table }} actor
        WHERE actor.{{ party.login }}::text = $1 COLLATE "default");
EXCEPTION WHEN OTHERS THEN
    RETURN 'role ' || $1;
    {% else %}
    RETURN $1;
    {% endif %}
END
