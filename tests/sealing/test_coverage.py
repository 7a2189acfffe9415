"""Every column of every append-only table is under a seal, unless it is listed here with the reason."""

import re

from sagdb.sealing import seals

UNSEALED = {
    "installation": "the salt of the tickets, which only the owner may read; the tickets are sealed",
    "secret": "the cycle's sealed commitment is its hash",
    "seal": "each seal's hash covers its own row and the seal before it",
    "past_alert": "derived from the sealed accesses of imported history, for the forecast; none can be audited",
    "cycle.closed_at": "`verify` compares it with the seal's",
    "budget.warnings": "a count of the sealed alerts that were warned",
}
COLUMNS = """
    SELECT DISTINCT relname, attname FROM pg_class c JOIN pg_trigger t ON tgrelid = c.oid
    JOIN pg_attribute ON attrelid = c.oid AND attnum > 0 AND NOT attisdropped
    WHERE relkind <> 'v' AND NOT relispartition AND tgfoid = 'sagdb.refuse_change'::regproc"""


def uncovered(site):
    covered = {
        (table, field.rpartition(":")[2])
        for part in (*seals.OF_CYCLE, *seals.OF_WINDOW, seals.ACCESSES)
        for table in re.findall(r"sagdb\.(\w+)", part.origin)
        for field in (part.key, *part.columns.split())
    }
    left = set(site.sql(COLUMNS)) - covered
    return {table if table in UNSEALED else f"{table}.{column}" for table, column in left}


def test_every_column_of_evidence_is_sealed(bare):
    assert uncovered(bare) == set(UNSEALED)
    bare.sql("ALTER TABLE sagdb.verdict ADD mood text; CREATE TABLE sagdb.diary (entry text)")
    bare.sql("SELECT sagdb.make_append_only('sagdb.diary')")
    assert uncovered(bare) - set(UNSEALED) == {"verdict.mood", "diary.entry"}
