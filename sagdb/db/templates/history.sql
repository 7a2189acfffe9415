{# Screen imported history: keep each pair's first alert of each period, and count what was unscreened. #}
WITH sagdb_flagged AS MATERIALIZED (
    {% include "flagged.sql" %}

), sagdb_kept AS (
    INSERT INTO sagdb.past_alert (raised_at, actor, subject, type, import_id)
    SELECT DISTINCT ON (p.starts_at, actor, subject) at, actor, subject, sagdb.type_of(rules), {{ import_id | literal }}
    FROM sagdb_flagged, sagdb.period(at, {{ screen.config.cycle.timezone | literal }}, {{ screen.length | literal }}) p
    WHERE problem IS NULL ORDER BY p.starts_at, actor, subject, at
    RETURNING 1
)
SELECT (SELECT count(*) FROM sagdb_kept), (SELECT count(*) FROM sagdb_flagged WHERE problem IS NOT NULL)
