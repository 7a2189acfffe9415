{# A statement trigger on a partitioned table, as sql/26_partition_faults.sql explains. A partition that is new still has
   its row trigger. Then `_only` holds a WITH clause that leaves that partition's rows out of sagdb_rows. #}
{% extends "watch/statement.sql" %}

{% block variables %}
{{ super() }}    _only text := '';
    _unseen text;
    _all_seen boolean;
{% endblock %}

{% block first %}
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
{% endblock %}

{% block only %}_only || {% endblock %}

{% block read %}
IF _only <> '' THEN
    EXECUTE _only || {{ ("SELECT q.* FROM (SELECT $1 AS _moment, $2 AS _event) sagdb_given, LATERAL (" ~ query ~ ") q") | literal }}
    INTO {{ into }} USING _moment, _event;
ELSE
    {{ super() }}
END IF;
{% endblock %}
