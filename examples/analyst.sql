-- Open a protected chart from psql, as a role that holds `sagdb grant user`:
--
--     psql -v patient=2000 -v reason='Quality review' -f analyst.sql
--
-- A user role is always itself, so it names no actor and needs no act_as.
\set ON_ERROR_STOP on

CALL sagdb.ask(NULL, :'patient') \gset
SELECT :'outcome' = 'warn' AS warned \gset

\if :warned
    \echo :message
    SELECT outcome FROM sagdb.respond(:'ticket', proceed => true, reason => :'reason');
\endif

SELECT * FROM chart WHERE patient_id = :'patient';
