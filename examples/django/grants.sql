-- What the application's role may do with the clinic's tables. Run it as their owner:
--
--     psql -v app=ROLE -f grants.sql
--
-- The role owns nothing, because an owner bypasses the policies. It cannot change whose row a row is, because an
-- UPDATE without a WHERE would reach hidden rows too.
GRANT SELECT ON django_migrations TO :"app";
GRANT SELECT, UPDATE (last_login, password) ON auth_user TO :"app";
GRANT SELECT, INSERT, UPDATE, DELETE ON django_session TO :"app";
GRANT SELECT, INSERT ON clinic_patient, clinic_note, clinic_stay TO :"app";
GRANT UPDATE (first_name, last_name) ON clinic_patient TO :"app";
