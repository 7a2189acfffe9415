"""Writing to a protected table, without a way to read it."""

import pytest
from psycopg import errors

from tests.support import ORDINARY, PROTECT

RETURNING = [PROTECT[0] | {"returning": True}]


def set_up(bare):
    bare.sql("GRANT INSERT, UPDATE, DELETE ON chart TO app; GRANT INSERT, SELECT ON chart TO stranger")
    bare.configure(protect=RETURNING)


@pytest.fixture
def site(prepared):
    return prepared(set_up)


def as_actor(site, actor, statement):
    with site.conn("app").transaction():
        site.sql("SELECT sagdb.act_as(%s)", actor, role="app")
        return site.sql(statement, role="app")


def test_an_insert_returns_its_own_row_only_where_that_is_configured(site):
    insert = "INSERT INTO chart VALUES ({}, 'new') ON CONFLICT DO NOTHING RETURNING *"
    assert site.sql(insert.format(5000), role="app") == [(5000, "new")]
    assert site.sql(insert.format(5001), role="stranger") == [(5001, "new")]
    assert (site.sql(insert.format(7), role="app"), site.visible(1)) == ([], [])
    site.cli("detach")
    assert site.sql(insert.format(5002), role="app") == [(5002, "new")]
    (warning,) = [w for w in site.apply(protect=PROTECT).warnings if "RETURNING" in w]
    assert "returning = true" in warning
    with pytest.raises(errors.InsufficientPrivilege):
        site.sql(insert.format(5003), role="app")


def test_no_write_shows_a_stored_row(site):
    for statement in (
        "UPDATE chart SET summary = summary RETURNING *",
        "DELETE FROM chart RETURNING *",
        "SELECT * FROM chart FOR UPDATE",
        "SELECT * FROM chart WHERE ctid = '(4294967295,0)'",
        "INSERT INTO chart SELECT patient_id + 5000, summary FROM chart RETURNING *",
        "WITH fresh AS (INSERT INTO chart VALUES (5000, 'new')) SELECT * FROM chart",
    ):
        assert as_actor(site, 1, statement) == [], statement
    with pytest.raises(errors.InsufficientPrivilege):
        as_actor(
            site, 1, "INSERT INTO chart VALUES (7) ON CONFLICT (patient_id) DO UPDATE SET patient_id = 7 RETURNING *"
        )
    assert site.count("chart") == 2001


def test_a_trigger_that_could_fill_a_new_row_is_named(site):
    site.sql(
        """CREATE FUNCTION fill() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER AS 'BEGIN RETURN NEW; END';
           CREATE TRIGGER filler BEFORE INSERT ON chart FOR EACH ROW EXECUTE FUNCTION fill()"""
    )
    assert "filler" in site.findings("warn")


def test_the_right_to_change_a_rows_subject_is_named(site):
    assert "app can change patient_id" in site.findings("warn")
    site.sql("REVOKE UPDATE ON chart FROM app; GRANT UPDATE (summary) ON chart TO app")
    assert "can change" not in site.findings("warn")


def test_require_permit_refuses_where_an_update_would_find_nothing(site):
    update = f"SELECT sagdb.require_permit({ORDINARY}); UPDATE chart SET summary = 'x' WHERE patient_id = {ORDINARY}"
    for actor, cause in ((None, "no actor"), (1, "no permit")):
        with pytest.raises(errors.InsufficientPrivilege, match=cause):
            as_actor(site, actor, update)
    site.request(1, ORDINARY, action="update")
    as_actor(site, 1, update)
    assert site.count("chart WHERE summary = 'x'") == 1
    site.cli("detach")
    with pytest.raises(errors.InsufficientPrivilege, match="detached"):
        as_actor(site, 1, update)
    site.apply()
    assert as_actor(site, 2, "SELECT sagdb.require_permit(7)") == [("",)]


def test_a_copy_of_whole_rows_needs_the_documented_form(site):
    site.sql("CREATE TEMP TABLE stage AS SELECT 5000 AS patient_id, 'new' AS summary", role="app")
    load = "WITH fresh AS MATERIALIZED (TABLE stage) INSERT INTO chart TABLE fresh RETURNING *"
    assert site.sql(load, role="app") == [(5000, "new")]


@pytest.mark.parametrize(
    ("grant", "named"),
    [
        ("UPDATE (whose) ON visit", "public.visit.whose"),
        ("INSERT ON patient", "public.patient.merged"),
        ("UPDATE (remark) ON visit TO app; GRANT UPDATE (weight) ON patient", None),
    ],
)
def test_the_right_to_change_a_link_is_named(site, grant, named):
    site.sql(
        f"""ALTER TABLE patient ADD merged int; CREATE TABLE visit (id int, whose int, remark text);
            CREATE VIEW visits AS TABLE visit; CREATE TABLE lab (visit_id int);
            GRANT SELECT ON lab TO app; GRANT {grant} TO app"""
    )
    lab = {"table": "lab", "subject": "(select v.whose from visits v where v.id = visit_id)"}
    found = [w for w in site.apply(subjects={"merged_into": "merged"}, protect=[lab]).warnings if "roll back" in w]
    assert [warning.split(",")[0] for warning in found] == [f"app can change {named}"] * bool(named)
