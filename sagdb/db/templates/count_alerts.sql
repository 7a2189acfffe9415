{# Alerts by rule, and in all under a NULL rule. #}
WITH sagdb_hits AS MATERIALIZED (
    SELECT actor, subject, rules,
           (sagdb.period(at, {{ screen.config.cycle.timezone | literal }}, {{ screen.length | literal }})).starts_at
    FROM ({% include "flagged.sql" %}
    ) flagged WHERE problem IS NULL
)
SELECT rule, count(DISTINCT (starts_at, actor, subject))
FROM sagdb_hits, unnest(rules) rule GROUP BY ROLLUP (rule)
