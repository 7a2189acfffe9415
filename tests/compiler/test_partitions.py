"""A partitioned table is watched a statement at a time, and each row is still seen exactly once."""

import pytest

from tests.support import SIZES, Site, watching

TABLES = """
    CREATE TABLE trail (staff_id int, patient_id int) PARTITION BY RANGE (patient_id);
    CREATE TABLE low PARTITION OF trail FOR VALUES FROM (1) TO (100);
    CREATE TABLE middle PARTITION OF trail FOR VALUES FROM (100) TO (200) PARTITION BY HASH (staff_id);
    CREATE TABLE shuffled (patient_id int, staff_id int);
    ALTER TABLE middle ATTACH PARTITION shuffled FOR VALUES WITH (MODULUS 1, REMAINDER 0);
    GRANT INSERT ON trail, low TO app"""
NEW = (
    "CREATE TABLE high PARTITION OF trail FOR VALUES FROM (200) TO (300); CREATE TABLE rest PARTITION OF trail DEFAULT"
)
INTO = "INSERT INTO {} (staff_id, patient_id) SELECT 1, generate_series({}, {})"
WATCH = watching("trail")


def set_up(site):
    site.sql(TABLES)
    site.apply(watch=WATCH)


@pytest.fixture
def site(prepared):
    return prepared(Site.configure, set_up)


def logged(site, action="insert"):
    return sorted(
        int(subject) for (subject,) in site.sql("SELECT subject FROM sagdb.accesses WHERE action = %s", action)
    )


def written(site):
    return [subject for (subject,) in site.sql("SELECT patient_id FROM trail ORDER BY 1")]


def health(site):
    return site.sql("SELECT faults, cautions FROM sagdb.health")[0]


def test_a_statement_on_any_member_is_one_step_for_the_log(site):
    for table, first, last in (("trail", 60, 140), ("low", 1, 50), ("middle", 141, 150), ("shuffled", 151, 199)):
        site.sql(INTO.format(table, first, last))
    assert logged(site) == written(site) and len(site.pairs()) == len(written(site))
    # A row trigger would have given each row a command of its own.
    assert (
        site.count(
            "(SELECT DISTINCT xmin::text, cmin::text FROM sagdb.access WHERE subject::int NOT BETWEEN 141 AND 150) c"
        )
        == 3
    )
    assert (site.apply(watch=WATCH).changes, health(site)) == ([], ([], []))


@pytest.mark.many_cases
@pytest.mark.parametrize("screen", ["now", "later"])
def test_new_partitions_are_seen_once_by_every_way_in(site, screen):
    entry = [WATCH[0] | {"screen": screen}]
    site.apply(watch=entry)
    site.sql(NEW)
    site.sql(f"CREATE FUNCTION nested() RETURNS int LANGUAGE sql AS '{INTO.format('high', 201, 201)}; SELECT 7'")
    for statement in (
        INTO.format("trail", 90, 310),
        INTO.format("trail", 200, 200),
        f"{INTO.format('high', 200, 260)}; {INTO.format('trail', 1, 50)}; {INTO.format('low', 1, 1)}",
        f"WITH a AS ({INTO}), b AS ({INTO}) {INTO}".format("high", 200, 201, "low", 1, 2, "trail", 199, 201),
        "INSERT INTO trail SELECT 1, nested() FROM generate_series(1, 3)",
        "INSERT INTO trail VALUES (1, 1), (1, 400)",
    ):
        site.sql(statement)
    assert (logged(site), health(site)) == (written(site), ([], []))
    assert (site.count("sagdb.queue") == 0) == (screen == "later")
    assert "2 partitions of public.trail are watched a row at a time" in site.findings("ok")
    assert site.apply(watch=entry).changes == ["watch the partitions of public.trail a statement at a time"]
    assert "row at a time" not in site.findings("ok")


def test_no_setting_hides_a_row(site):
    site.sql("CREATE TABLE unrelated (n int)")
    tables = ("trail", "low", "middle", "shuffled", "unrelated")
    for number, note in enumerate([*(site.one("SELECT %s::regclass::oid", t) for t in tables), "junk", 0], start=1):
        site.sql(f"SET sagdb.by_row = ' {note}'; INSERT INTO trail VALUES (1, {number}), (1, 10{number})", role="app")
    assert logged(site) == written(site)


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("damage", "fault"),
    [
        ("ALTER TABLE low DISABLE TRIGGER USER", "on public.low is disabled"),
        ("ALTER TABLE trail DISABLE TRIGGER USER", "on public.trail is disabled"),
        ("DROP TRIGGER {whole} ON middle", "on public.middle is missing"),
        ("DROP TRIGGER {by_row} ON trail", "on public.trail is missing"),
        ("CREATE OR REPLACE TRIGGER {whole} AFTER INSERT ON low EXECUTE FUNCTION {function}()", "low is changed"),
        (
            "CREATE TABLE up (LIKE trail) PARTITION BY LIST (staff_id); ALTER TABLE up ATTACH PARTITION trail DEFAULT",
            "gained a parent",
        ),
        ("ALTER TABLE trail ENABLE TRIGGER USER; ALTER TABLE low ENABLE TRIGGER USER", ""),
        ("ALTER TABLE trail DETACH PARTITION low; ALTER TABLE trail ATTACH PARTITION low DEFAULT", ""),
    ],
)
def test_an_edit_is_reported_if_it_hides_rows_and_apply_mends_it(site, damage, fault):
    query = "SELECT tgname, tgfoid::regproc::text FROM pg_trigger WHERE tgrelid = 'trail'::regclass AND tgtype = %s"
    ((whole, function),), ((by_row, _),) = site.sql(query, 4), site.sql(query, 5)
    site.sql(damage.format(whole=whole, by_row=by_row, function=function))
    assert fault in site.faults() and bool(site.faults()) == bool(fault)
    if fault:
        site.apply(watch=WATCH)
    for table, first, last in (("trail", 60, 140), ("low", 1, 2), ("middle", 141, 142)):
        site.sql(INTO.format(table, first, last))
    assert (logged(site), health(site)) == (written(site), ([], []))
    assert not fault or site.apply(watch=WATCH).changes == []


def test_a_detached_partition_is_no_longer_watched_and_no_fault(site):
    site.sql(f"ALTER TABLE trail DETACH PARTITION low; {INTO.format('low', 1, 2)}")
    assert (logged(site), health(site)) == ([], ([], []))
    assert site.apply(watch=WATCH).changes == ["stop watching public.low"]


def test_a_partition_of_another_owner_stays_with_its_row_trigger(site):
    site.sql(f"{NEW}; ALTER TABLE low OWNER TO app", role="postgres")
    assert site.apply(watch=WATCH).changes == []
    site.sql(INTO.format("trail", 90, 210))
    assert (logged(site), health(site)) == (written(site), ([], []))


def test_other_events_go_back_to_row_triggers_and_see_rows_that_move(site):
    site.apply(watch=watching("trail", on=["insert", "update"]))
    site.sql(f"{INTO.format('trail', 1, 2)}; UPDATE trail SET patient_id = patient_id * 70")
    assert (logged(site), logged(site, "update"), health(site)) == ([1, 2, 140], [70], ([], []))


@pytest.mark.many_cases
@SIZES
@pytest.mark.parametrize("screen", ["now", "later"])
@pytest.mark.parametrize(
    "entry",
    [
        {},
        {"where": "extra IS NOT NULL"},
        {"subject": "(select patient_id from chart where summary = 'chart ' || trail.patient_id)"},
    ],
    ids=["plain", "where", "look-up"],
)
def test_a_statement_on_old_and_new_partitions_keeps_each_value(site, entry, screen, filler):
    site.sql("ALTER TABLE trail ADD verb char(8) DEFAULT 'export', ADD extra jsonb DEFAULT 'null'")
    site.apply(watch=[WATCH[0] | {"action": "verb", "screen": screen} | entry])
    site.sql(f"{NEW}; {INTO.format('trail', 199 - filler, 200)}")
    assert (logged(site, "export"), site.count("sagdb.unscreened")) == (written(site), 0)


def test_a_renamed_column_and_the_writers_date_style_lose_and_double_nothing(site):
    month = """CREATE TABLE m{0} PARTITION OF dated
               FOR VALUES FROM ('2030-0{0}-01 00:00+05:30') TO ('2030-0{1}-01 00:00+05:30')"""
    site.sql("CREATE TABLE dated (staff_id int, patient_id int, at timestamptz) PARTITION BY RANGE (at)")
    site.sql(month.format(3, 4))
    site.apply(watch=watching("dated"), cycle={"timezone": "Asia/Kolkata"})
    site.sql(f"{month.format(2, 3)}; SET DateStyle = 'SQL, DMY'; SET timezone = 'Asia/Kolkata'")
    rows = "INSERT INTO dated VALUES (1, 1, '2030-02-01 01:00'), (1, 2, '2030-02-28 23:00'), (1, 3, '2030-03-01 01:00')"
    site.sql(f"{rows}; ALTER TABLE dated RENAME patient_id TO other; {rows}")
    assert logged(site) == [1, 1, 2, 2, 3, 3]


def test_a_restored_copy_is_watched_alike(site, empty):
    site.sql(NEW)
    empty.program("psql", "-Xq", "-vON_ERROR_STOP=1", empty.dsn("postgres"), stdin=site.program("pg_dump", site.dsn()))
    empty.sql(INTO.format("trail", 90, 210))
    assert (logged(empty), health(empty)) == (written(empty), ([], []))
    site.cli("uninstall", "--yes")
    assert site.count("pg_trigger WHERE tgname ~ '^sagdb_'") == 0
