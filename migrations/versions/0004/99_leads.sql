-- The next close searches the last four weeks for leads that no digest had, and not the site's whole past.
INSERT INTO sagdb.lead_mark (cycle_id)
SELECT max(cycle_id) FROM sagdb.seal WHERE closed_at < sagdb.now() - interval '28 days' HAVING count(*) > 0;
