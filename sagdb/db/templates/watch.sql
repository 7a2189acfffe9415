{# The body of a watched table's trigger function. Each way falls back on a more careful one. Whatever can fail or wait
   is done aside, and every write outside, where it needs no subtransaction. #}
{% from "aside.sql" import aside %}
{% macro capture_row(item, number) %}
sagdb.capture_row(
    {{ (none if watch.plain else watch.name) | literal }}, {{ watch.table.label | literal }},
    coalesce(sagdb.relation({{ watch.table.label | literal }}), pg_partition_root(TG_RELID), TG_RELID),
    {{ fields | literal }}::text[], {{ numbers | literal }}::integer[], {{ item }}, _event, _moment, {{ number }},
    {{ watch.later | literal }})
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
    {% if watch.partitioned %}
    -- Tell the statement triggers above this partition.
    _set := coalesce(current_setting('sagdb.by_row', true), '');
    IF strpos(_set || ' ', ' ' || TG_RELID || ' ') = 0 THEN
        _set := set_config('sagdb.by_row', _set || ' ' || TG_RELID, true);
    END IF;
    {% endif %}
    IF TG_OP = 'DELETE' THEN
        _row := OLD;
    ELSE
        _row := NEW;
    END IF;
    {% else %}
    _found sagdb.flagged[];
    _queued bigint;
    {% if watch.stands_in_for %}
    _unseen text;
    _seen boolean;
    _all_seen boolean;
    _item json;
    {% endif %}
BEGIN
    {% if watch.stands_in_for %}
    IF pg_partition_root(TG_RELID) IS NULL THEN
        RETURN NULL;
    ELSIF current_setting('sagdb.by_row', true) <> '' THEN
        {% call aside() %}
        _unseen := sagdb.unseen_by_row(TG_RELID, {{ ("sagdb_" ~ watch.stands_in_for ~ "_") | literal }} || _event);
        IF _unseen IS NOT NULL THEN
            EXECUTE format('SELECT NOT bool_and(%1$s), NOT bool_or(%1$s) FROM sagdb_rows', _unseen) INTO _seen, _all_seen;
        END IF;
        {% endcall %}
        IF _all_seen THEN
            RETURN NULL;
        ELSIF _seen THEN
            FOR _item IN EXECUTE 'SELECT to_json(sagdb_rows.*) FROM sagdb_rows WHERE ' || _unseen LOOP
                PERFORM {{ capture_row("_item", "1") }};
            END LOOP;
            RETURN NULL;
        END IF;
    END IF;
    {% endif %}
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
    {% if not (watch.later or watch.by_row) %}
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
        {% if watch.later %}
        IF cardinality(_attempts) > 0 THEN
            INSERT INTO sagdb.deferred (logged_at, waiting, origin, attempts)
            VALUES (_moment, cardinality(_attempts), {{ watch.table.label | literal }}, _attempts);
        END IF;
        {% else %}
        PERFORM sagdb.capture(_attempts, {{ watch.table.label | literal }}, _moment);
        {% endif %}
    ELSE
        {% if watch.by_row %}
        PERFORM {{ capture_row("to_json(_row)", "1") }};
        {% else %}
        PERFORM {{ capture_row("to_json(sagdb_rows.*)", "row_number() OVER ()") }} FROM sagdb_rows;
        {% endif %}
    END IF;
    RETURN NULL;
END
