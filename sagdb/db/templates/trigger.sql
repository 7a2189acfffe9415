CREATE TRIGGER {{ name | identifier }} AFTER {{ event | upper }} ON {{ watch.table }}
{% if watch.table.inherits %}
FOR EACH ROW
{% else %}
REFERENCING {{ "OLD" if event == "delete" else "NEW" }} TABLE AS sagdb_rows FOR EACH STATEMENT
{% endif %}
EXECUTE FUNCTION sagdb.{{ watch.function }}()
