{# The body of sagdb.read_row: the accesses that one watched row, given as JSON, stands for. It never raises. #}
{% from "aside.sql" import aside %}
#variable_conflict use_column
DECLARE
    _reading sagdb.reading;
    _set text;
BEGIN
    {% for watch, rows in watches %}
    IF $1 = {{ watch.name | literal }} THEN
        _reading.problem := 'table locked';
        IF NOT sagdb.gave_up() THEN
            {% call aside(failed="_reading := ROW(NULL, 'watch failed', ARRAY[" ~ watch.path | literal ~ "]);") %}
            _reading := ROW({% include "attempts.sql" %}, NULL, NULL);
            {% endcall %}
        END IF;
    END IF;
    {% endfor %}
    RETURN _reading;
END
