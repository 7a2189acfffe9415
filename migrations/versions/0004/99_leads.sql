-- The next close goes on from here, and does not search the site's whole past for leads.
INSERT INTO sagdb.lead_mark (cycle_id) SELECT max(cycle_id) FROM sagdb.seal HAVING count(*) > 0;
