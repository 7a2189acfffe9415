-- A hospital whose tables have the shapes that real ones have. Everyone in it is invented.
--
-- Known answers. User 1, Ada Quill, shares a name with patients 1 and 2, and with patient 4 through record 3, which was
-- merged into it. She is on the care team of patient 2. Nobody else matches anybody.
-- Encounter n is patient 100 - n's, lab request n belongs to encounter n, and lab result n to request n.

CREATE TABLE users (
    id integer PRIMARY KEY, login text UNIQUE, first_name text, last_name text, department text,
    street text, latitude float8, longitude float8);
INSERT INTO users
SELECT n, 'user' || n, 'Staff', 'Worker' || chr(96 + n), 'Ward ' || n % 3, n || ' Staff Row', 40 + n / 10.0, -70
FROM generate_series(2, 20) n;
INSERT INTO users VALUES (1, 'aquill', 'Ada', 'Quill', 'Ward 1', '1 Staff Row', 40.1, -70);

CREATE TABLE patients (
    id integer PRIMARY KEY, mrn text UNIQUE, first_name text, last_name text, birth_date date,
    street text, latitude float8, longitude float8, merged_into_id integer REFERENCES patients, resource jsonb);
CREATE INDEX ON patients (merged_into_id);
INSERT INTO patients
SELECT n, 'M' || 1000 + n, 'Pat', name, date '1970-01-01' + 100 * n, n || ' Patient Way', 30 + n / 10.0, -80,
       CASE n WHEN 3 THEN 4 END, jsonb_build_object('name', jsonb_build_array(jsonb_build_object('family', name)))
FROM generate_series(1, 100) n,
     LATERAL (SELECT CASE WHEN n <= 3 THEN 'Quill' ELSE 'Case' || chr(97 + n % 26) || chr(97 + n / 26) END AS name) named;

CREATE TABLE care_team (user_id integer REFERENCES users, patient_id integer REFERENCES patients);
INSERT INTO care_team VALUES (1, 2);

CREATE TABLE encounter (id integer PRIMARY KEY, patient_id integer REFERENCES patients, reason text);
CREATE TABLE lab_request (id integer PRIMARY KEY, encounter_id integer REFERENCES encounter, test text);
CREATE TABLE lab_result (id integer PRIMARY KEY, request_id integer REFERENCES lab_request, result text);
INSERT INTO encounter SELECT n, 100 - n, 'Check-up' FROM generate_series(1, 99) n;
INSERT INTO lab_request SELECT n, n, 'Sodium' FROM generate_series(1, 99) n;
INSERT INTO lab_result SELECT n, n, 'Normal' FROM generate_series(1, 99) n;

CREATE TABLE observation (id integer PRIMARY KEY, resource jsonb);
INSERT INTO observation
SELECT n, jsonb_build_object('subject', jsonb_build_object('reference', 'Patient/' || n)) FROM generate_series(1, 100) n;

CREATE TABLE access_log (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, user_id integer, record_type text, record_id integer,
    accessed_at timestamptz DEFAULT now(), workstation text, client_ip inet);
INSERT INTO access_log (user_id, record_type, record_id, accessed_at)
SELECT 2 + n % 19, (ARRAY['Patient', 'Encounter', 'LabRequest'])[1 + n % 3], n, timestamptz '2030-01-01' + n * interval '1 hour'
FROM generate_series(5, 90) n;

CREATE TABLE audit_event (username text, reference text, recorded bigint);
CREATE TABLE event_store (payload jsonb);
CREATE TABLE lab_view (user_id integer, request_id integer, viewed text);
CREATE TABLE export_job (user_id integer, patient_ids integer[]);

-- A second system, in which an id means something only within its clinic. Ids 1 of clinic 1 are namesakes.
CREATE SCHEMA clinics;
CREATE TABLE clinics.member (clinic_id integer, id integer, last_name text, PRIMARY KEY (clinic_id, id));
CREATE TABLE clinics.client (LIKE clinics.member INCLUDING ALL);
CREATE TABLE clinics.note (clinic_id integer, client_id integer, body text);
CREATE TABLE clinics.trail (clinic_id integer, member_id integer, client_id integer);
INSERT INTO clinics.member VALUES (1, 1, 'Marsh'), (2, 1, 'Marsh');
INSERT INTO clinics.client VALUES (1, 1, 'Marsh'), (2, 1, 'Okoro');
INSERT INTO clinics.note VALUES (1, 1, 'First clinic'), (2, 1, 'Second clinic');
