{# Store a set of accesses that arrived at $1. #}
INSERT INTO sagdb.access (logged_at, writer, at, actor, subject, action, source, origin, context)
SELECT $1, (SELECT pg_current_xact_id()), at, actor, subject, action, source, {{ origin | literal }}, context
FROM ({{ accesses }}) access
