{# The body of a watched table's trigger function. Each way falls back on a more careful one. Whatever can fail or wait
   is done aside, and every write outside, where it needs no subtransaction. #}
{% from "aside.sql" import aside %}
{% macro capture_row(item, number) %}
sagdb.capture_row(
    {{ (none if watch.plain else watch.name) | literal }}, {{ watch.table.label | literal }},
    coalesce(sagdb.relation({{ watch.table.label | literal }}), pg_partition_root(TG_RELID), TG_RELID),
    {{ fields | literal }}::text[], {{ numbers | literal }}::integer[], {{ item }}, _event, _moment, {{ number }})
{% endmacro %}
#variable_conflict use_column
DECLARE
    _moment timestamptz := sagdb.stamp();
    _event text := lower(TG_OP);
    _attempts sagdb.attempt[];
    _set text;
    {% if seeking %}
    _unfound json[];
    {% endif %}
    {% if watch.by_row %}
    _row record;
BEGIN
    IF TG_OP = 'DELETE' THEN
        _row := OLD;
    ELSE
        _row := NEW;
    END IF;
    {% else %}
    _found sagdb.flagged[];
    _queued bigint;
BEGIN
    {% endif %}
    {% if not watch.plain %}
    IF NOT sagdb.gave_up() THEN
        {% call aside(patience=patience) %}
        {% if seeking %}
        -- A row whose key a look-up does not find is kept, since the other table may yet get its row.
        WITH sagdb_read AS MATERIALIZED {{ seeking }}
        SELECT {% include "attempts.sql" %}, ARRAY(SELECT to_json(whole) FROM sagdb_read WHERE {{ unfound }})
        INTO _attempts, _unfound;
        {% else %}
        _attempts := {% include "attempts.sql" %};
        {% endif %}
        {% endcall %}
    END IF;
    {% if seeking %}
    IF cardinality(_unfound) > 0 THEN
        PERFORM {{ capture_row("item", "number") }} FROM unnest(_unfound) WITH ORDINALITY kept (item, number);
    END IF;
    {% endif %}
    {% endif %}
    {% if not watch.by_row %}
    -- Planned afresh each time, because the best plan depends on the size of the statement.
    IF {{ "EXISTS (SELECT FROM sagdb_rows OFFSET 32)" if watch.plain else "cardinality(_attempts) > 32" }} THEN
        IF NOT sagdb.gave_up() THEN
            {% call aside(patience=patience) %}
            EXECUTE {{ find | literal }} INTO _found USING _moment, _event, _attempts;
            {% endcall %}
        END IF;
        IF _found IS NOT NULL THEN
            EXECUTE {{ log | literal }} USING _moment, _event, _attempts;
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
    {% if watch.plain %}
    BEGIN
        _attempts := {% include "attempts.sql" %};
    EXCEPTION WHEN OTHERS OR assert_failure THEN
        NULL;
    END;
    {% endif %}
    IF _attempts IS NOT NULL THEN
        PERFORM sagdb.capture(_attempts, {{ watch.table.label | literal }}, _moment);
    ELSE
        {% if watch.by_row %}
        PERFORM {{ capture_row("to_json(_row)", "1") }};
        {% else %}
        PERFORM {{ capture_row("to_json(sagdb_rows.*)", "row_number() OVER ()") }} FROM sagdb_rows;
        {% endif %}
    END IF;
    RETURN NULL;
END
