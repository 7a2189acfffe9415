{# What screening a source would find, as rows of (kind, name, count, sample). An alert is a pair in a cycle. #}
{% set actors, subjects = screen.actors, screen.subjects %}
WITH sagdb_flagged AS MATERIALIZED (
    {% include "flagged.sql" %}

), sagdb_hits AS MATERIALIZED (
    SELECT actor, subject, at, action, source, context, rules AS _rules,
           ({{ screen.period_of("at") }}).starts_at AS _cycle
    FROM sagdb_flagged WHERE problem IS NULL
)
SELECT 'alerts', rule, count(DISTINCT (_cycle, actor, subject)), NULL::text[]
FROM sagdb_hits, unnest(_rules) rule GROUP BY ROLLUP (rule)
UNION ALL
SELECT 'unresolved', problem, sum(accesses)::bigint, array_agg(key ORDER BY place) FILTER (WHERE place <= 5)
FROM (SELECT problem, key, count(*) AS accesses, row_number() OVER (PARTITION BY problem ORDER BY count(*) DESC, key) AS place
      FROM sagdb_flagged, LATERAL (
               SELECT coalesce(CASE WHEN problem ~ 'actor' THEN actor ELSE subject END, context ->> 'unresolved') AS key) keyed
      WHERE problem IS NOT NULL GROUP BY problem, key) keys
GROUP BY problem
{% if screen.config.noticed %}
UNION ALL
SELECT 'notices', NULL, count(DISTINCT (actor, subject)) FILTER (WHERE recent),
       ARRAY[count(DISTINCT actor) FILTER (WHERE recent), coalesce(max(in_cycle), 0)]::text[]
FROM (SELECT actor, subject, max(at) > sagdb.transaction_time() - interval '7 days' AS recent,
             count(*) OVER (PARTITION BY _cycle) AS in_cycle
      FROM sagdb_hits WHERE source <> 'gate' AND {{ screen.type_of("_rules") }} = ANY ({{ screen.config.noticed | literal }}::text[])
      GROUP BY _cycle, actor, subject) pairs
{% endif %}
{% for rule, columns in behind %}
UNION ALL (
    SELECT 'value', {{ rule.name | literal }}, count(DISTINCT (access._cycle, access.actor, access.subject)),
           ARRAY[{{ columns | join("::text, ") }}::text] COLLATE "C"
    FROM sagdb_hits access
    JOIN {{ actors.table }} actor ON actor.{{ actors.key }} = {{ actors.key.typed("access.actor") }}
    JOIN {{ subjects.table }} subject ON subject.{{ subjects.key }} = {% if subjects.merged_into %}
        ANY (ARRAY(SELECT {{ subjects.key.typed("member") }} FROM unnest(sagdb.same_subjects(access.subject)) member))
        {% else %}{{ subjects.key.typed("access.subject") }}{% endif %}

    WHERE CASE WHEN {{ rule.name | literal }} = ANY (access._rules) AND actor.{{ actors.key }} IS NOT NULL
                    AND subject.{{ subjects.key }} IS NOT NULL THEN {{ rule.when | condition }} END
    GROUP BY 4 ORDER BY 3 DESC, 4 LIMIT 3)
{% endfor %}
