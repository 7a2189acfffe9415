"""Watched tables whose rows come by way of other tables, or whose columns are computed."""

import pytest

from sagdb.errors import ConfigError
from tests.support import ORDINARY, SIZES, watching

FAMILY = """CREATE TABLE trail (staff_id int, patient_id int);
            CREATE TABLE child (note text) INHERITS (trail);
            CREATE TABLE grandchild (patient_id int, extra int, note text, staff_id int);
            ALTER TABLE grandchild INHERIT child"""


def logged(site):
    return sorted(int(subject) for (subject,) in site.sql("SELECT subject FROM sagdb.accesses"))


def test_each_row_of_a_family_by_inheritance_is_screened_once(site):
    site.sql(
        f"""{FAMILY};
            CREATE FUNCTION route() RETURNS trigger LANGUAGE plpgsql AS $$
            BEGIN INSERT INTO child VALUES (NEW.*); RETURN NULL; END $$;
            CREATE TRIGGER route BEFORE INSERT ON trail FOR EACH ROW WHEN (NEW.patient_id > 3)
            EXECUTE FUNCTION route()"""
    )
    site.apply(watch=watching("trail"))
    for subject, table in enumerate(("trail", "child", "grandchild", "trail"), start=1):
        site.sql(f"INSERT INTO {table} (staff_id, patient_id) VALUES (1, {subject})")
    assert (logged(site), len(site.pairs()), site.faults()) == ([1, 2, 3, 4], 4, "")


def test_a_child_is_seen_when_a_statement_on_its_parent_changes_it(site):
    site.sql(f"{FAMILY}; INSERT INTO grandchild (staff_id, patient_id) VALUES (1, 7)")
    site.apply(watch=watching("grandchild", on=["delete"]))
    site.sql("DELETE FROM trail")
    assert logged(site) == [7]


def test_a_child_with_an_entry_of_its_own_is_not_screened_twice(site):
    site.sql(FAMILY)
    site.apply(watch=watching("child", on=["insert", "delete"]) + watching("trail"))
    site.sql("INSERT INTO child VALUES (1, 5); DELETE FROM child")
    assert site.sql("SELECT action FROM sagdb.accesses ORDER BY 1") == [("delete",), ("insert",)]


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("table", "change", "written", "named"),
    [
        ("trail", "CREATE TABLE late () INHERITS (grandchild)", "late", "on public.late is missing"),
        ("access_log", "CREATE TABLE late () INHERITS (access_log)", "late", "gained a parent or a child"),
        (
            "access_log",
            """CREATE TABLE whole (LIKE access_log) PARTITION BY LIST (staff_id);
               ALTER TABLE whole ATTACH PARTITION access_log DEFAULT""",
            "whole",
            "gained a parent or a child",
        ),
    ],
)
def test_a_relative_that_is_added_later_is_reported_and_apply_covers_it(site, table, change, written, named):
    site.sql(FAMILY)
    site.apply(watch=watching(table))
    site.sql(change)
    assert named in site.faults() and named in site.findings("fail")
    site.apply(watch=watching(table))
    site.sql(f"INSERT INTO {written} (staff_id, patient_id) VALUES (1, 5)")
    assert (logged(site), site.faults()) == ([5], "")


def test_a_child_that_leaves_is_no_longer_watched_after_apply(site):
    site.sql(FAMILY)
    site.apply(watch=watching("trail"))
    site.sql("ALTER TABLE grandchild NO INHERIT child")
    assert site.apply(watch=watching("trail")).changes == ["stop watching public.grandchild"]


def test_a_child_that_may_not_be_watched_is_refused_by_name(site):
    site.sql("CREATE TABLE theirs () INHERITS (access_log)", role="postgres")
    with pytest.raises(ConfigError, match=r"trigger to public\.theirs; grant it TRIGGER"):
        site.apply()


def test_rows_that_can_move_between_partitions_are_warned_of(site):
    site.sql("CREATE TABLE trail (staff_id int, patient_id int) PARTITION BY LIST (staff_id)")
    (warning,) = [w for w in site.apply(watch=watching("trail", on=["update"])).warnings if "trail" in w]
    assert "counts as an insert" in warning


@pytest.mark.many_cases
@SIZES
@pytest.mark.parametrize("partitioned", [False, True])
def test_a_virtual_generated_column_gives_its_value(site, filler, partitioned):
    site.needs_version(18)
    site.sql(
        f"""CREATE TABLE trail (staff_id int, reference text,
                                patient_id int GENERATED ALWAYS AS (substr(reference, 9)::int) VIRTUAL,
                                kind text GENERATED ALWAYS AS (left(reference, 7)) VIRTUAL)
            {"PARTITION BY LIST (staff_id); CREATE TABLE part PARTITION OF trail DEFAULT" if partitioned else ""}"""
    )
    site.apply(watch=watching("trail", where="kind = 'Patient'"))
    references = ["Patient/7", "Invoice/8", *[f"Patient/{ORDINARY}"] * filler]
    site.sql("INSERT INTO trail SELECT 1, unnest(%s::text[])", references)
    assert (logged(site), site.pairs()) == ([7, *[ORDINARY] * filler], [("1", "7")])
    site.sql("ALTER TABLE trail ALTER patient_id SET EXPRESSION AS (substr(reference, 10)::int)")
    assert "public.trail.patient_id has changed" in site.faults()


@SIZES
def test_a_where_that_fails_on_one_row_is_reported_and_leaves_the_others_right(site, filler):
    where = "1000 / (patient_id - 3) <> 0 AND patient_id <> 2"
    site.apply(watch=watching("access_log", where=where))
    site.log((1, 1), (1, 2), (1, 3), *[(1, 2)] * filler)
    assert (logged(site), site.pairs()) == ([1, 3], [("1", "1"), ("1", "3")])
    assert site.json("status")[0]["failing_rules"] == ["watch[1].where"]
    site.apply(watch=watching("access_log", where="patient_id <> 2"))
    assert (logged(site), site.count("sagdb.unscreened"), site.count("sagdb.queue")) == ([1, 3], 0, 2)


def test_json_that_jsonb_refuses_does_not_fail_the_host(site):
    site.sql("ALTER TABLE access_log ADD detail json")
    site.apply(watch=watching("access_log", where="detail ->> 'kind' = 'view'"))
    site.sql(r"""INSERT INTO access_log VALUES (1, 1, NULL, '{"kind": "view\u0000"}')""")
    assert (logged(site), site.pairs()) == ([1], [("1", "1")])
