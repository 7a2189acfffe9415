{# The actor that a `user` role is: by the login column, or else the role's own name. The look-up is rolled back, so
   that it keeps no lock. It waits for one as long as its caller does. Where a parallel plan forbids the
   rollback, it is a plain look-up. #}
{% if party.login %}
DECLARE
    _actor text;
BEGIN
{% set look_up %}
    _actor := (SELECT min(actor.{{ party.key }}::text) FROM {{ party.table }} actor
               WHERE actor.{{ party.login }}::text = $1 COLLATE "default");
{% endset %}
    IF NOT sagdb.may_catch_errors() THEN
{{ look_up }}        RETURN coalesce(_actor, 'role ' || $1);
    END IF;
BEGIN
{{ look_up }}    RAISE SQLSTATE 'SG001';
EXCEPTION
    WHEN lock_not_available OR deadlock_detected THEN
        RAISE;
    WHEN OTHERS THEN
        RETURN coalesce(_actor, 'role ' || $1);
END;
END
{% else %}
BEGIN
    RETURN $1;
END
{% endif %}
