{# Screen imported history: keep each pair's first alert of each period, and count what was unscreened. #}
WITH sagdb_flagged AS MATERIALIZED (
    {% include "flagged.sql" %}

), sagdb_first AS (
    SELECT DISTINCT ON (p.starts_at, actor, subject) at, actor, subject, sagdb.type_of(rules) AS type
    FROM sagdb_flagged, {{ screen.period_of("at") }} p
    WHERE problem IS NULL ORDER BY p.starts_at, actor, subject, at
), sagdb_kept AS (
    INSERT INTO sagdb.past_alert (raised_at, actor, subject, type, import_id)
    {% if screen.config.cycle.quiet %}
    SELECT sagdb.spaced(array_agg(at ORDER BY at), {{ screen.config.cycle.quiet.total_seconds() }} * interval '1 second'),
           actor, subject, type, {{ import_id | literal }}
    FROM sagdb_first GROUP BY actor, subject, type
    {% else %}
    SELECT *, {{ import_id | literal }} FROM sagdb_first
    {% endif %}
    RETURNING 1
)
SELECT (SELECT count(*) FROM sagdb_kept), (SELECT count(*) FROM sagdb_flagged WHERE problem IS NOT NULL)
