-- 20,000 staff and 500,000 patients. Names, departments and homes are spread so that about one random
-- pair in 400 matches a rule, in about the paper's mix. One name in twelve has an accent, an apostrophe,
-- a space or a hyphen, which takes same_name's slow way.
SELECT setseed(0.5);

CREATE TEMP TABLE person AS
SELECT id,
       CASE WHEN name % 12 > 0 THEN word
            ELSE (ARRAY['O''', 'de la ', 'Ü', 'Xy' || word || '-'])[1 + name / 12 % 4] || word END AS last_name,
       'Department ' || floor(random() * 130) AS department,
       1 + floor(random() * 9999) || ' ' || initcap(translate(floor(1000 + random() * 2000)::text, '0123456789', 'aeioulmnrs'))
           || ' Street' AS address,
       36 + random() * 0.4 AS latitude, -87 + random() * 0.5 AS longitude
FROM (SELECT id, floor(random() * 750)::integer AS name FROM generate_series(1, 520000) id) drawn,
     initcap(translate((1000 + name)::text, '0123456789', 'bcdfghklmn') || 'son') word;

CREATE TABLE staff AS
SELECT id - 500000 AS staff_id, last_name, department, address, latitude, longitude FROM person WHERE id > 500000;
CREATE TABLE patient AS
SELECT id AS patient_id, last_name, CASE WHEN id % 50 = 0 THEN department END AS department, address, latitude, longitude
FROM person WHERE id <= 500000;
CREATE TABLE chart AS SELECT patient_id, repeat('note ', 20) AS summary FROM patient;
CREATE TABLE open_chart AS TABLE chart;
ALTER TABLE staff ADD PRIMARY KEY (staff_id);
ALTER TABLE patient ADD PRIMARY KEY (patient_id);
ALTER TABLE chart ADD PRIMARY KEY (patient_id);
ALTER TABLE open_chart ADD PRIMARY KEY (patient_id);

CREATE TABLE plain_log (
    log_id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    staff_id integer, patient_id integer, accessed_at timestamptz DEFAULT now());
CREATE TABLE watched_log (LIKE plain_log INCLUDING ALL);

-- The same two logs, each in twelve partitions.
DO $$
DECLARE
    name text;
BEGIN
    FOREACH name IN ARRAY '{plain_parts, watched_parts}'::text[] LOOP
        EXECUTE format('CREATE TABLE %I (log_id bigserial, staff_id integer, patient_id integer, '
                       'accessed_at timestamptz DEFAULT now(), PRIMARY KEY (log_id)) PARTITION BY HASH (log_id)', name);
        FOR part IN 0..11 LOOP
            EXECUTE format('CREATE TABLE %I PARTITION OF %I FOR VALUES WITH (MODULUS 12, REMAINDER %s)',
                           name || '_' || part, name, part);
        END LOOP;
    END LOOP;
END $$;

CREATE TABLE day AS
SELECT 1 + floor(random() * 20000)::integer AS staff_id, 1 + floor(random() * 500000)::integer AS patient_id
FROM generate_series(1, 192000);

CREATE ROLE app LOGIN;
GRANT SELECT ON chart, open_chart TO app;
GRANT INSERT ON plain_log, watched_log TO app;
