{# Read the host's tables in a read-only subtransaction that is always rolled back. So the host's transaction keeps
   no lock from it and uses up no subtransaction id; only variables that the block has set remain. `locked` and
   `failed` are run after a lock timeout and after any other error. The function must declare `_set text`. #}
{% macro aside(locked="NULL;", failed="NULL;", patience=None) %}
BEGIN
    _set := set_config('transaction_read_only', 'on', true);
    {% if patience %}
    _set := set_config('lock_timeout', {{ patience | literal }}, true);
    {% endif %}
{{ caller() }}
    RAISE SQLSTATE 'SG001';
EXCEPTION
    WHEN SQLSTATE 'SG001' THEN
        NULL;
    WHEN lock_not_available OR deadlock_detected THEN
        _set := sagdb.give_up();
        {{ locked }}
    WHEN OTHERS OR assert_failure THEN
        {{ failed }}
END;
{% endmacro %}
