{# The body of sagdb.screen_set: screen the logged accesses in $2, and queue their alerts for the cycle $3. It returns
   false, having done nothing, if a rule raises an error or a table is locked. #}
{% from "aside.sql" import aside %}
DECLARE
    _found sagdb.flagged[];
    _set text;
BEGIN
    {% call aside() %}
    EXECUTE {{ find | literal }} INTO _found USING $1, $2;
    {% endcall %}
    IF cardinality(_found) > 0 THEN
        EXECUTE {{ enqueue | literal }} USING $1, _found, $3;
        PERFORM sagdb.wake_worker();
    END IF;
    RETURN _found IS NOT NULL;
END
