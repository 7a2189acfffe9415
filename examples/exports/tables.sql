-- The columns are those of staff.csv and patient.csv. Keys are text, so that leading zeros stay. Each column is
-- NOT NULL, so that a file which lacks one is refused; an empty cell is loaded as empty text, which matches nothing.
CREATE TABLE staff (id text PRIMARY KEY CHECK (id <> ''), last_name text NOT NULL, address text NOT NULL, email text NOT NULL);
CREATE TABLE patient (id text PRIMARY KEY CHECK (id <> ''), last_name text NOT NULL, address text NOT NULL);
