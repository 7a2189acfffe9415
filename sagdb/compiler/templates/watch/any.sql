{# What the body of every watched table's trigger function does: read the rows as accesses, then log them or leave them
   to the worker. If the rows cannot be read together, each is read by itself, so that one bad row loses no other.
   Whatever can fail or wait is done aside, and every write outside, where it needs no subtransaction.

   row.sql, statement.sql and partitioned.sql fill in the blocks for their kind of trigger. #}
{% from "aside.sql" import aside %}
{% set into = "_accesses, _unfound" if seeks else "_accesses" %}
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
    _accesses sagdb.attempt[];
    {% if seeks %}
    _unfound json[];
    {% endif %}
    _set text;
{% block variables %}{% endblock %}
BEGIN
    IF current_setting('sagdb.moving', true) = 'on' THEN
        IF sagdb.is_moved_unseen(TG_RELID) THEN
            RETURN NULL;
        END IF;
    END IF;
{% block first %}{% endblock %}
    {% if watch.plain %}
{{ self.all_at_once() }}
    BEGIN
        {% block read %}{{ query }} INTO {{ into }};{% endblock %}

    EXCEPTION WHEN OTHERS OR assert_failure THEN
        NULL;
    END;
    {% else %}
    IF NOT sagdb.gave_up() THEN
        {% call aside(patience=patience) %}
        {{ self.read() }}
        {% endcall %}
    END IF;
    {% if seeks %}
    -- A row whose key a look-up does not find is kept, since the other table may yet get its row.
    IF cardinality(_unfound) > 0 THEN
        PERFORM {{ capture_row("item", "number") }} FROM unnest(_unfound) WITH ORDINALITY kept (item, number);
    END IF;
    {% endif %}
{% block all_at_once %}{% endblock %}
    {% endif %}
    IF _accesses IS NULL THEN
{% block one_by_one required %}{% endblock %}
    {% if watch.later %}
    ELSIF cardinality(_accesses) > 0 THEN
        INSERT INTO sagdb.deferred (logged_at, waiting, origin, attempts)
        VALUES (_moment, cardinality(_accesses), {{ watch.table.label | literal }}, _accesses);
    {% else %}
    ELSE
        PERFORM sagdb.capture(_accesses, {{ watch.table.label | literal }}, _moment);
    {% endif %}
    END IF;
    RETURN NULL;
END
