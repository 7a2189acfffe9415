CREATE OR REPLACE VIEW sagdb.accesses AS
SELECT actor, subject, at, action, source, origin, context, logged_at FROM sagdb.access a
WHERE NOT EXISTS (SELECT FROM sagdb.superseded s WHERE s.access_id = a.access_id)
  AND CASE WHEN source <> 'import' THEN true
           WHEN import_id IS NOT NULL THEN import_id NOT IN (SELECT import_id FROM sagdb.retraction)
           ELSE (logged_at, writer, origin) NOT IN (SELECT r.logged_at, r.writer, r.origin FROM sagdb.import_retracted r)
      END
UNION ALL
SELECT actor, subject, at, action, source, origin, context, logged_at FROM sagdb.deferred_access;
