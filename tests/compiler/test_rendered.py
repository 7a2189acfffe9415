"""The SQL that two example configurations compile to, kept in rendered/ so that a template's change shows as a diff.

After a change that is meant, write the files afresh: make test ARGS="tests/compiler/test_rendered.py --render"
"""

from pathlib import Path

import pytest

from sagdb.config import from_document
from sagdb.installation.description import describe
from tests.support import DOCUMENT, PROTECT, merged, watching

RENDERED = Path(__file__).with_name("rendered")
SCHEMA = """
    ALTER TABLE patient ADD merged_into bigint;
    CREATE TABLE visit (visit_id integer PRIMARY KEY, patient_id bigint);
    CREATE TABLE note (visit_id integer, staff_id integer, kind text);
    CREATE TABLE later_log (LIKE access_log);
    CREATE TABLE ward_log (LIKE access_log) PARTITION BY HASH (patient_id);
    CREATE TABLE ward_note (LIKE note) PARTITION BY HASH (visit_id)"""
BY_VISIT = "(select v.patient_id from visit v where v.visit_id = {}.visit_id)"
EXAMPLES = {
    "plain": {
        "watch": watching("access_log", at="seen_at") + watching("later_log", screen="later") + watching("ward_log"),
        "protect": PROTECT,
    },
    "expressions": {
        "subjects": {"merged_into": "merged_into", "display": ["last_name"]},
        "exemptions": {"carer": {"when": "actor.staff_id = 10"}},
        "watch": watching("access_log", where="staff_id > 0", on=["insert", "delete"])
        + watching("note", subject=BY_VISIT.format("note"), context=["kind"])
        + watching("ward_note", subject=BY_VISIT.format("ward_note"), screen="later"),
        "protect": [{"table": "note", "subject": BY_VISIT.format("note"), "returning": True}],
    },
}


def rendered(site, example):
    """The text of each file: the rules, each watch, and the protected tables."""
    site.sql(SCHEMA)
    site.apply(**EXAMPLES[example])
    with site.conn().transaction():
        found = describe(site.conn(), from_document(merged(DOCUMENT, EXAMPLES[example])), 1)
    names = {f"sagdb.{w.function}()": f"watch_{w.table.name}{'_by_row' * w.by_row}" for w in found.watches}
    names |= {f"sagdb.{w.in_bulk.function}()": f"watch_{w.table.name}" for w in found.watches if w.in_bulk}
    files = {"protect": "".join(f"-- {each.table.label} USING ({each.condition})\n" for each in found.protects)}
    for signature, _ in found.functions:
        name = names.get(signature, "protect" if signature.startswith("sagdb.protect_") else "rules")
        files[name] = files.get(name, "") + site.one("SELECT pg_get_functiondef(%s::regprocedure)", signature) + ";\n"
    return {f"{name}.sql": text for name, text in files.items()}


@pytest.mark.parametrize("example", EXAMPLES)
def test_the_compiled_sql_is_as_it_was_reviewed(bare, example, request):
    files, folder = rendered(bare, example), RENDERED / example
    if request.config.getoption("--render"):
        folder.mkdir(parents=True, exist_ok=True)
        for path in folder.iterdir():
            path.unlink()
        for name, text in files.items():
            (folder / name).write_text(text, encoding="utf-8")
    assert {path.name: path.read_text(encoding="utf-8") for path in folder.iterdir()} == files
