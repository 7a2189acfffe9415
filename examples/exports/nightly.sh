#!/bin/sh
# Load staff.csv and patient.csv, then import access.csv, all from the current directory. SAGDB_DSN names the owner.
set -eu

# Replace the rows of the people in a file, in one transaction. Those who have left the file stay, since their last
# accesses and their cases still need them. The table is never dropped, because sagdb's rules depend on it.
load() {
    # The header says which column is which. Only letters, digits, _ and commas are kept of it, so it cannot carry SQL.
    columns=$(head -n 1 "$1.csv" | LC_ALL=C tr -cd 'A-Za-z0-9_,')
    psql "$SAGDB_DSN" --no-psqlrc --quiet --single-transaction -v ON_ERROR_STOP=1 -v SHOW_CONTEXT=never -v VERBOSITY=terse \
        -c "CREATE TEMP TABLE fresh (LIKE $1 INCLUDING ALL)" \
        -c "\\copy fresh ($columns) FROM '$1.csv' (FORMAT csv, HEADER, ENCODING 'UTF8', FORCE_NOT_NULL ($columns))" \
        -c "DELETE FROM $1 WHERE id IN (SELECT id FROM fresh)" \
        -c "INSERT INTO $1 SELECT * FROM fresh" \
        -c "ANALYZE $1" || { echo "$1.csv was not loaded, and access.csv was not imported." >&2; exit 1; }
}

# People go first, so that the accesses of someone new are screened at once.
load staff
load patient

result=$(sagdb import access.csv --live --format json)
echo "$result"
# An export that has stopped must not look like a quiet night.
if echo "$result" | grep -q '"added": 0,'; then
    echo "access.csv holds no new access; check the job that exports it." >&2
    exit 1
fi
