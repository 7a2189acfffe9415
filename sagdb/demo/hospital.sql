CREATE TABLE staff (
    staff_id integer PRIMARY KEY, first_name text, last_name text, department text,
    address text, latitude float8, longitude float8);

CREATE TABLE patient (
    patient_id integer PRIMARY KEY, first_name text, last_name text, department text,
    address text, latitude float8, longitude float8, is_vip boolean NOT NULL DEFAULT false);

CREATE TABLE chart (patient_id integer PRIMARY KEY, summary text NOT NULL);

CREATE TABLE access_log (
    log_id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    staff_id integer, patient_id integer, accessed_at timestamptz, action text NOT NULL DEFAULT 'read');
