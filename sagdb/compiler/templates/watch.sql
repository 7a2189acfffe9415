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
{# On a partitioned table, `_only` may hold a WITH clause that leaves out of sagdb_rows what row triggers have seen. #}
{% set only = "_only || " if watch.stands_in_for else "" %}
{% macro read(into) %}
{% set query = caller() %}
{% if watch.stands_in_for %}
IF _only <> '' THEN
    EXECUTE _only || {{ ("SELECT q.* FROM (SELECT $1 AS _moment, $2 AS _event) sagdb_given, LATERAL (" ~ query ~ ") q") | literal }}
    INTO {{ into }} USING _moment, _event;
ELSE
    {{ query }} INTO {{ into }};
END IF;
{% else %}
{{ query }} INTO {{ into }};
{% endif %}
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
    _item record;
    {% if watch.stands_in_for %}
    _only text := '';
    _unseen text;
    _all_seen boolean;
    {% endif %}
BEGIN
    {% if watch.stands_in_for %}
    IF pg_partition_root(TG_RELID) IS NULL THEN
        RETURN NULL;
    ELSIF current_setting('sagdb.by_row', true) <> '' THEN
        {% call aside() %}
        _unseen := sagdb.unseen_by_row(TG_RELID, {{ ("sagdb_" ~ watch.stands_in_for ~ "_insert") | literal }});
        IF _unseen IS NOT NULL THEN
            EXECUTE 'SELECT NOT bool_or(' || _unseen || ') FROM sagdb_rows' INTO _all_seen;
            _only := 'WITH sagdb_rows AS (SELECT * FROM sagdb_rows WHERE ' || _unseen || ') ';
        END IF;
        {% endcall %}
        IF _all_seen THEN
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
        {% call read("_attempts, _unfound") %}
        WITH sagdb_read AS MATERIALIZED {{ seeking }}
        SELECT {% include "attempts.sql" %}, ARRAY(SELECT to_json(whole) FROM sagdb_read WHERE {{ unfound }})
        {% endcall %}
        {% else %}
        {% call read("_attempts") %}SELECT {% include "attempts.sql" %}{% endcall %}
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
            EXECUTE {{ only }}{{ find | literal }} INTO _found USING _moment, _event, _attempts;
            {% endcall %}
        END IF;
        IF _found IS NOT NULL THEN
            EXECUTE {{ only }}{{ log | literal }} USING _moment, _event, _attempts;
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
        {% call read("_attempts") %}SELECT {% include "attempts.sql" %}{% endcall %}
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
        FOR _item IN EXECUTE {{ only }}'SELECT to_json(sagdb_rows.*) AS whole, row_number() OVER () AS place FROM sagdb_rows' LOOP
            PERFORM {{ capture_row("_item.whole", "_item.place") }};
        END LOOP;
        {% endif %}
    END IF;
    RETURN NULL;
END
