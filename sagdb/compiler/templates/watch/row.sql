{# A trigger for each row: for a table with a parent or children, or that logical replication fills. #}
{% extends "watch/any.sql" %}

{% block variables %}
    _row record;
{% endblock %}

{% block first %}
    {% if watch.partitioned %}
    -- Tell the statement triggers above this partition that its rows have been seen.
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
{% endblock %}

{% block one_by_one %}
        PERFORM {{ capture_row("to_json(_row)", "1") }};
{% endblock %}
