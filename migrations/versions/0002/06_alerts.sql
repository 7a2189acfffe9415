CREATE OR REPLACE FUNCTION sagdb.ticket_of(salt bytea, cycle_id integer, actor text, subject text, type text) RETURNS uuid
LANGUAGE sql STABLE
RETURN sagdb.ticket_for(salt || sha256(convert_to(type, 'UTF8')), cycle_id, actor, subject);
