"""Open a protected chart with asyncpg. PGHOST, PGDATABASE and PGUSER say where, and as which `app` role.

Usage: python with_asyncpg.py STAFF_ID PATIENT_ID [REASON]
"""

import asyncio
import sys

import asyncpg


async def open_chart(staff_id: int, patient_id: int, reason: str | None) -> str:
    conn = await asyncpg.connect()
    try:
        # asyncpg sends no types: it takes the server's, which is text here. So pass str(key), or write $1::bigint.
        ticket, outcome, message = await conn.fetchrow("CALL sagdb.ask($1, $2)", str(staff_id), str(patient_id))
        if outcome == "warn":
            print(message)
            answer = "SELECT outcome FROM sagdb.respond($1, $2, $3)"
            outcome = await conn.fetchval(answer, ticket, reason is not None, reason)
        if outcome != "allow":
            return "The chart stays closed."
        async with conn.transaction():
            await conn.execute("SELECT sagdb.act_as($1)", str(staff_id))
            return str(await conn.fetchval("SELECT summary FROM chart WHERE patient_id = $1", patient_id))
    finally:
        await conn.close()


if __name__ == "__main__":
    staff, patient, *given = sys.argv[1:]
    print(asyncio.run(open_chart(int(staff), int(patient), given[0] if given else None)))
