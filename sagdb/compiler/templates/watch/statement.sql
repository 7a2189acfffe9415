{# A trigger for each statement, which finds its rows in the transition table sagdb_rows. #}
{% extends "watch/any.sql" %}

{% block variables %}
    _found sagdb.flagged[];
    _queued bigint;
    _item record;
{% endblock %}

{# Many rows are screened and logged as a set. The block `only` stands before each query that reads sagdb_rows. #}
{% block all_at_once %}
    {% if not watch.later %}
    -- Planned afresh each time, because the best plan depends on the size of the statement.
    IF {{ "EXISTS (SELECT FROM sagdb_rows OFFSET 32)" if watch.plain else "cardinality(_accesses) > 32" }} THEN
        IF NOT sagdb.gave_up() THEN
            {% call aside(patience=patience) %}
            EXECUTE {% block only %}{% endblock %}{{ find | literal }} INTO _found USING _moment, _event, _accesses;
            {% endcall %}
        END IF;
        IF _found IS NOT NULL THEN
            EXECUTE {{ self.only() }}{{ log | literal }} USING _moment, _event, _accesses;
            IF cardinality(_found) > 0 THEN
                EXECUTE {{ enqueue | literal }} USING _moment, _found;
                GET DIAGNOSTICS _queued = ROW_COUNT;
            END IF;
            IF _queued > 0 THEN
                PERFORM sagdb.wake_worker();
            END IF;
            RETURN NULL;
        END IF;
    END IF;
    {% endif %}
{% endblock %}

{% block one_by_one %}
        FOR _item IN EXECUTE {{ self.only() }}'SELECT to_json(sagdb_rows.*) AS whole, row_number() OVER () AS place FROM sagdb_rows' LOOP
            PERFORM {{ capture_row("_item.whole", "_item.place") }};
        END LOOP;
{% endblock %}
