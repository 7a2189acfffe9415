{# The set-based screening: the accesses that raise an alert, and those that cannot be screened. #}
{% set actors, subjects = screen.actors, screen.subjects %}
{% set fields = "access.actor, access.subject, access.at, access.action, access.source, access.context, access._logged_at" %}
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
{% if actors.unique and subjects.unique and not subjects.merged_into %}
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
WITH sagdb_numbered AS MATERIALIZED (SELECT row_number() OVER () AS _number, * FROM ({{ accesses }}) access)
{% if subjects.merged_into %}
{# An access to a merged record is repeated for each record that is one with it. #}
, sagdb_merged AS MATERIALIZED (
    SELECT opened, sagdb.same_subjects(opened::text) AS same FROM (
        SELECT DISTINCT subject.{{ subjects.key }} AS opened FROM {{ subjects.table }} subject
        WHERE subject.{{ subjects.key }} IN (SELECT _subject FROM sagdb_numbered) AND (
            subject.{{ subjects.merged_into }} IS NOT NULL OR EXISTS (
                SELECT FROM {{ subjects.table }} earlier WHERE earlier.{{ subjects.merged_into }} = subject.{{ subjects.key }}))
    ) involved
), sagdb_accesses AS MATERIALIZED (
    SELECT _number, actor, _actor, coalesce(same[1], subject) AS subject,
           coalesce({{ subjects.key.typed("member") }}, _subject) AS _subject, at, action, source, context, _logged_at, same AS _same
    FROM sagdb_numbered LEFT JOIN (SELECT * FROM sagdb_merged, unnest(same) member) merged ON opened = _subject)
SELECT access.actor,
       CASE WHEN cardinality(access._same) > 1 THEN sagdb.filed_under(access.actor, access._same) ELSE access.subject END AS subject,
       access.at, access.action, access.source, access.context, access._logged_at,
{% else %}
SELECT {{ fields }},
{% endif %}
{% set numbered = "sagdb_accesses" if subjects.merged_into else "sagdb_numbered" %}
       min({{ problem }}) AS problem, array_remove(ARRAY[
           {% for rule in screen.rules %}
           CASE WHEN bool_or(CASE WHEN NOT {{ unresolved }} THEN {{ rule.when | condition }} ELSE false END)
                THEN {{ rule.name | literal }}::text END{{ "," if not loop.last }}
           {% endfor %}
       ], NULL) AS rules
FROM (
    SELECT * FROM {{ numbered }} WHERE _number IN (
        SELECT access._number FROM {{ numbered }} access {{ parties }}
        WHERE CASE WHEN {{ unresolved }} THEN true ELSE {{ matches }} END)
    OFFSET 0
) access {{ parties }}
GROUP BY access._number, {{ fields }}{{ ", access._same" if subjects.merged_into }}
HAVING bool_or(CASE WHEN NOT {{ unresolved }} THEN {{ exempt }} ELSE false END) IS NOT TRUE
{% endif %}
