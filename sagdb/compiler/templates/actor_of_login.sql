{# The actor that a `user` role is: by the login column, or else the role's own name. The look-up is rolled back, so
   that it keeps no lock. It waits for one as long as its caller does. #}
{% if party.login %}
DECLARE
    _actor text;
BEGIN
    _actor := (SELECT min(actor.{{ party.key }}::text) FROM {{ party.table }} actor
               WHERE actor.{{ party.login }}::text = $1 COLLATE "default");
    RAISE SQLSTATE 'SG001';
EXCEPTION
    WHEN lock_not_available OR deadlock_detected THEN
        RAISE;
    WHEN OTHERS THEN
        RETURN coalesce(_actor, 'role ' || $1);
END
{% else %}
BEGIN
    RETURN $1;
END
{% endif %}
