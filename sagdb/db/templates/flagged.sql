{# The set-based screening: the accesses that raise an alert, and those that cannot be screened. #}
{% set actors, subjects = screen.actors, screen.subjects %}
{% set fields = "access.actor, access.subject, access.at, access.action, access.source, access.context" %}
{% set parties %}
LEFT JOIN {{ actors.table }} actor ON actor.{{ actors.key }} = access._actor
LEFT JOIN {{ subjects.table }} subject ON subject.{{ subjects.key }} = access._subject
{% endset %}
{% set unresolved %}(actor.{{ actors.key }} IS NULL OR subject.{{ subjects.key }} IS NULL){% endset %}
{% set problem %}
CASE WHEN access._actor IS NULL THEN 'invalid actor'
     WHEN access._subject IS NULL THEN 'invalid subject'
     WHEN actor.{{ actors.key }} IS NULL THEN 'unknown actor'
     WHEN subject.{{ subjects.key }} IS NULL THEN 'unknown subject' END
{% endset %}
{% set matches = screen.rules | map(attribute="when") | map("condition") | join(" OR ") %}
{% set exempt = screen.config.exemptions | map(attribute="when") | map("condition") | join(" OR ") or "false" %}
{% if actors.unique and subjects.unique %}
SELECT {{ fields }}, {{ problem }} AS problem,
       CASE WHEN NOT {{ unresolved }} THEN array_remove(ARRAY[
           {% for rule in screen.rules %}
           CASE WHEN {{ rule.when | condition }} THEN {{ rule.name | literal }}::text END{{ "," if not loop.last }}
           {% endfor %}
       ], NULL) END AS rules
FROM ({{ accesses }}) access {{ parties }}
WHERE CASE WHEN {{ unresolved }} THEN true WHEN {{ matches }} THEN ({{ exempt }}) IS NOT TRUE END
{% else %}
{# A key may have several rows. First find the accesses for which any row matches, then weigh all of their rows. #}
SELECT {{ fields }}, min({{ problem }}) AS problem, array_remove(ARRAY[
           {% for rule in screen.rules %}
           CASE WHEN bool_or(CASE WHEN NOT {{ unresolved }} THEN {{ rule.when | condition }} ELSE false END)
                THEN {{ rule.name | literal }}::text END{{ "," if not loop.last }}
           {% endfor %}
       ], NULL) AS rules
FROM (
    SELECT DISTINCT ON (access._number) access.*
    FROM (SELECT row_number() OVER () AS _number, * FROM ({{ accesses }}) access) access {{ parties }}
    WHERE CASE WHEN {{ unresolved }} THEN true ELSE {{ matches }} END
) access {{ parties }}
GROUP BY access._number, {{ fields }}
HAVING bool_or(CASE WHEN NOT {{ unresolved }} THEN {{ exempt }} ELSE false END) IS NOT TRUE
{% endif %}
