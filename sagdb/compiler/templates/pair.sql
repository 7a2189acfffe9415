{# One actor's rows with one subject's, and the access in $1, as rules see them. With merges, the subject's rows are those
   of every record in the array `_same`. #}
{% macro pair(screen, actor, subject) %}
{% set actors, subjects = screen.actors, screen.subjects %}
FROM {{ actors.table }} actor, {{ subjects.table }} subject,
     LATERAL (SELECT {{ actors.key.canonical_of("actor") }} AS actor,
                     {{ "_same[1]" if subjects.merged_into else subjects.key.canonical_of("subject") }} AS subject,
                     ($1).at, ($1).action, ($1).source, ($1).context) access
WHERE actor.{{ actors.key }} = {{ actor }}
{% if subjects.merged_into %}
  AND subject.{{ subjects.key }} = ANY (ARRAY(SELECT {{ subjects.key.typed("member") }} FROM unnest(_same) member))
{% else %}
  AND subject.{{ subjects.key }} = {{ subject }}
{% endif %}
{% endmacro %}
