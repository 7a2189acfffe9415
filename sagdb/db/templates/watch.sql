{# The body of a watched table's trigger function. Each way falls back on a more careful one. #}
#variable_conflict use_column
DECLARE
    _moment timestamptz := sagdb.stamp();
    _event text := lower(TG_OP);
    _attempts sagdb.attempt[];
    {% if watch.table.inherits %}
    _row record;
BEGIN
    IF TG_OP = 'DELETE' THEN
        _row := OLD;
    ELSE
        _row := NEW;
    END IF;
    {% else %}
    _queued bigint;
    _host_timeout text;
BEGIN
    -- Planned afresh each time, because the best plan depends on the size of the statement.
    IF EXISTS (SELECT FROM sagdb_rows OFFSET 32) THEN
        BEGIN
            _host_timeout := current_setting('lock_timeout');
            PERFORM set_config('lock_timeout', {{ patience | literal }}, true);
            EXECUTE {{ enqueue | literal }} USING _moment, _event;
            GET DIAGNOSTICS _queued = ROW_COUNT;
            PERFORM set_config('lock_timeout', _host_timeout, true);
            EXECUTE {{ log | literal }} USING _moment, _event;
            IF _queued > 0 THEN
                PERFORM sagdb.wake_worker();
            END IF;
            RETURN NULL;
        EXCEPTION WHEN OTHERS OR assert_failure THEN
            NULL;
        END;
    END IF;
    {% endif %}
    BEGIN
        _attempts := ARRAY(
            SELECT ROW({{ rows.actor }}::text, {{ rows.subject }}::text, {{ rows.at }}, {{ rows.action }},
                       'watch', NULL)::sagdb.attempt
            FROM {{ rows.origin }});
    EXCEPTION WHEN OTHERS OR assert_failure THEN
        _attempts := ARRAY(
            SELECT sagdb.salvage(coalesce(pg_partition_root(TG_RELID), TG_RELID), {{ fields | literal }}::text[],
                                 {{ numbers | literal }}::integer[],
                                 {{ "to_jsonb(_row)" if watch.table.inherits else "to_jsonb(sagdb_rows.*)" }}, _event, _moment)
            {{ "" if watch.table.inherits else "FROM sagdb_rows" }});
    END;
    PERFORM sagdb.capture(_attempts, {{ watch.table.label | literal }}, _moment);
    RETURN NULL;
END
