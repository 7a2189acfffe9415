"""Open a protected chart with psycopg2. PGHOST, PGDATABASE and PGUSER say where, and as which `app` role.

Usage: python with_psycopg2.py STAFF_ID PATIENT_ID [REASON]
"""

import sys
from contextlib import closing

import psycopg2


def open_chart(staff_id: int, patient_id: int, reason: str | None) -> str:
    with closing(psycopg2.connect("")) as conn, conn.cursor() as cursor:
        # sagdb.ask commits, so it cannot run inside a transaction.
        conn.autocommit = True
        cursor.execute("CALL sagdb.ask(%s, %s)", [staff_id, patient_id])
        ticket, outcome, message = cursor.fetchone()
        if outcome == "warn":
            print(message)
            cursor.execute("SELECT outcome FROM sagdb.respond(%s, %s, %s)", [ticket, reason is not None, reason])
            (outcome,) = cursor.fetchone()
        if outcome != "allow":
            return "The chart stays closed."
        conn.autocommit = False
        cursor.execute("SELECT sagdb.act_as(%s)", [staff_id])
        cursor.execute("SELECT summary FROM chart WHERE patient_id = %s", [patient_id])
        return str(cursor.fetchone()[0])


if __name__ == "__main__":
    staff, patient, *given = sys.argv[1:]
    print(open_chart(int(staff), int(patient), given[0] if given else None))
