{# The set-based screening: the accesses that raise an alert, and those that cannot be screened. #}
{% set actors, subjects = screen.actors, screen.subjects %}
SELECT access.actor, access.subject, access.at, access.action, access.source, access.context,
       CASE WHEN access._actor IS NULL THEN 'invalid actor'
            WHEN access._subject IS NULL THEN 'invalid subject'
            WHEN actor.{{ actors.key }} IS NULL THEN 'unknown actor'
            WHEN subject.{{ subjects.key }} IS NULL THEN 'unknown subject' END AS problem,
       CASE WHEN actor.{{ actors.key }} IS NOT NULL AND subject.{{ subjects.key }} IS NOT NULL THEN array_remove(ARRAY[
           {% for rule in screen.rules %}
           CASE WHEN {{ rule.when | condition }} THEN {{ rule.name | literal }}::text END{{ "," if not loop.last }}
           {% endfor %}
       ], NULL) END AS rules
FROM ({{ accesses }}) access
LEFT JOIN {{ actors.table }} actor ON actor.{{ actors.key }} = access._actor
LEFT JOIN {{ subjects.table }} subject ON subject.{{ subjects.key }} = access._subject
WHERE CASE
    WHEN actor.{{ actors.key }} IS NULL OR subject.{{ subjects.key }} IS NULL THEN true
    WHEN {{ screen.rules | map(attribute="when") | map("condition") | join(" OR ") }}
    THEN ({{ screen.config.exemptions | map(attribute="when") | map("condition") | join(" OR ") or "false" }}) IS NOT TRUE
END
