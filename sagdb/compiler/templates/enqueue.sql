{# For a set of accesses that arrived at $1: queue each pair once for each type, and park the unscreened. They are screened
   here, unless `found` names an array of what their screening has flagged. With `cycle`, they were deferred: they belong
   to that cycle, and each has its own time of arrival. #}
{% set arrived = "logged_at" if cycle is defined else "$1" %}
WITH sagdb_flagged AS MATERIALIZED (
    {% if found is defined %}
    SELECT * FROM unnest({{ found }})
    {% else %}
    {% include "flagged.sql" %}
    {% endif %}

), sagdb_parked AS (
    INSERT INTO sagdb.unscreened (logged_at, access, problem)
    SELECT {{ arrived }}, ROW(actor, subject, at, action, source, context)::sagdb.attempt, problem
    FROM sagdb_flagged WHERE problem IS NOT NULL
)
INSERT INTO sagdb.queue (kind, ticket, cycle_id, at, actor, subject, type, rules, source, config_version, evidence)
SELECT 'seen', sagdb.ticket_of(i.ticket_salt, c.cycle_id, f.actor, f.subject, f.type), c.cycle_id, {{ arrived }}, f.actor, f.subject,
       f.type, f.rules, f.source, {{ screen.version }},
       sagdb.evidence(ROW(f.actor, f.subject, f.at, f.action, f.source, f.context), f.rules)
FROM (SELECT DISTINCT ON (actor, subject, type) *, {{ screen.type_of("rules") }} AS type
      FROM sagdb_flagged WHERE problem IS NULL ORDER BY actor, subject, type, cardinality(rules) DESC, {{ "logged_at, " if cycle is defined }}at) f,
     sagdb.installation i, {{ "(SELECT %s AS cycle_id)" % cycle if cycle is defined else "sagdb.cycle_at($1)" }} c
ORDER BY {{ "logged_at, " if cycle is defined }}f.at, cardinality(f.rules) DESC, f.type
