"""SQL in place of a column: what is refused, and what happens when it fails, waits or finds nothing."""

from datetime import UTC, datetime

import pytest
from psycopg import errors

from sagdb.errors import ConfigError
from tests.support import MORNING, ORDINARY, SIZES

TABLES = """
    CREATE TABLE visit (id int PRIMARY KEY, patient_id int); INSERT INTO visit VALUES (1, 1), (2, 2), (9, 1500);
    CREATE TABLE trail (who text, visit_id int, ref text, "1 + 1" int) {};
    CREATE TABLE lab (visit_id int, ref text, others int[]); GRANT SELECT ON lab TO app, stranger;
    GRANT INSERT ON trail TO app, alice"""
BY_VISIT = "(select patient_id from visit v where v.id = visit_id)"


@pytest.fixture(
    params=["", "PARTITION BY LIST (who); CREATE TABLE part PARTITION OF trail DEFAULT"], ids=["plain", "by row"]
)
def shaped(request, site):
    site.sql(TABLES.format(request.param))
    return site


@pytest.fixture
def plain(site):
    site.sql(TABLES.format(""))
    return site


def watch(site, **entry):
    return site.apply(watch=[{"table": "trail", "actor": "who", "subject": BY_VISIT, **entry}])


def write(site, *rows, filler=0, role="app"):
    values = ", ".join([*rows, *[f"('1', 9, '{ORDINARY}')"] * filler])
    site.sql(f"INSERT INTO trail VALUES {values}", role=role)


def test_a_columns_name_keeps_its_meaning(plain):
    watch(plain, subject="1 + 1")
    plain.sql("INSERT INTO trail VALUES ('1', 1, '', 7)")
    assert plain.pairs() == [("1", "7")]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"subject": "visit_idd"}, r"watch\[1\].subject: .* did you mean visit_id"),
        ({"subject": "lower(nope)"}, r'watch\[1\].subject: column "nope" does not exist'),
        ({"subject": "ref) FROM trail; SELECT (1"}, r"watch\[1\].subject: "),
        ({"subject": "max(ref)"}, "aggregate"),
        ({"subject": "(select patient_id from visit where id = id and 'ref' <> '')"}, "the same for each row"),
        ({"actor": "current_user"}, "write session_user"),
        ({"actor": "ARRAY[who]"}, "one actor"),
        ({"at": "ref"}, "to_timestamp"),
        ({"context": ["who", "nope"]}, r"watch\[1\].context"),
    ],
)
def test_an_expression_that_cannot_be_right_is_refused(plain, entry, message):
    with pytest.raises(ConfigError, match=message):
        watch(plain, **entry)


@pytest.mark.many_cases
@SIZES
def test_an_expression_that_fails_on_one_row_spares_the_host_and_the_others(shaped, filler):
    watch(shaped, subject="ref::int -- the key")
    write(shaped, "('1', 1, '1')", "('1', 1, 'No. 2')", filler=filler)
    assert (shaped.pairs(), shaped.count("sagdb.accesses WHERE actor = '1'")) == ([("1", "1")], 2 + filler)
    assert shaped.one("SELECT context FROM sagdb.accesses WHERE subject IS NULL") == {"unresolved": {"ref": "No. 2"}}
    assert "watch[1].subject" in shaped.findings("fail")
    watch(shaped, subject="replace(ref, 'No. ', '')")
    assert (shaped.pairs(), shaped.count("sagdb.unscreened")) == ([("1", "1"), ("1", "2")], 0)
    assert shaped.count("sagdb.accesses WHERE subject = '2'") == 1


def test_a_row_that_can_never_be_read_is_dismissed_only_by_name(plain):
    watch(plain, subject="ref::int")
    write(plain, "('1', 1, 'junk')")
    assert plain.json("dismiss", "--reason", "Junk") == []
    assert len(plain.json("dismiss", "--problem", "watch failed", "--subject", "junk", "--reason", "Junk")) == 1


def test_a_time_or_context_that_fails_holds_no_alert_back(plain):
    watch(plain, at="ref::timestamptz", context="ref::jsonb")
    write(plain, "('1', 1, 'never')")
    plain.work()
    assert plain.sql("SELECT actor, subject, at FROM sagdb.accesses") == [("1", "1", MORNING)]
    assert (plain.pairs(), plain.json("status")[0]["failing_rules"]) == (
        [("1", "1")],
        ["watch[1].at", "watch[1].context"],
    )


@pytest.mark.many_cases
@SIZES
def test_a_key_that_a_look_up_does_not_find_yet_is_looked_up_again(shaped, filler):
    watch(shaped)
    write(shaped, "('1', 3, '')", filler=filler)
    assert "1 accesses are unscreened: unknown subject" in shaped.findings("warn")
    shaped.sql("INSERT INTO visit VALUES (3, 33)")
    assert (shaped.work(), shaped.pairs(), shaped.count("sagdb.unscreened")) == (1, [("1", "33")], 0)


@pytest.mark.many_cases
@SIZES
def test_what_only_the_writers_session_knows_is_kept_while_a_table_is_locked(shaped, filler):
    watch(shaped, actor="current_setting('app.user')")
    shaped.sql("SET app.\"user\" = '3'", role="app")
    holder = shaped.connect()
    holder.execute("LOCK TABLE visit")
    write(shaped, "('', 1, '')", filler=filler)
    assert shaped.count("sagdb.accesses WHERE actor = '3' AND subject IS NULL") == 1 + filler
    holder.rollback()
    assert (shaped.work(), shaped.pairs(), shaped.count("sagdb.unscreened")) == (1, [("3", "1")], 0)


def test_a_look_up_by_the_session_is_never_made_in_another(plain):
    plain.sql("UPDATE staff SET login = 'worker' WHERE staff_id = 5")
    watch(plain, actor="(select staff_id from staff where login = session_user)")
    write(plain, "('', 1, '')", role="alice")
    holder = plain.connect()
    holder.execute("LOCK TABLE staff")
    write(plain, "('', 2, '')", role="alice")
    holder.rollback()
    plain.work()
    assert (plain.pairs(), plain.json("status")[0]["failing_rules"]) == ([("1", "1")], ["watch[1].actor"])


def test_a_large_statement_under_a_broken_expression_is_finished_by_the_worker(plain):
    watch(plain)
    plain.sql("ALTER TABLE visit RENAME TO gone")
    write(plain, "('1', 2, '')", filler=1100)
    plain.sql("ALTER TABLE gone RENAME TO visit")
    plain.work()
    assert (plain.pairs(), plain.count("sagdb.accesses WHERE subject IS NOT NULL")) == ([("1", "2")], 1101)


def test_a_set_of_subjects_and_a_renamed_column(plain):
    watch(plain, subject="regexp_split_to_table(ref, ',')")
    plain.sql("ALTER TABLE trail RENAME who TO whom")
    write(plain, "('1', 1, '1,2')")
    assert plain.pairs() == [("1", "1"), ("1", "2")]


def test_a_text_time_is_read_the_same_whoever_writes_it(plain):
    watch(plain, at="ref::timestamp")
    plain.sql("SET DateStyle = 'ISO, DMY'; SET timezone = 'Asia/Tokyo'", role="app")
    write(plain, "('1', 1, '01/02/2030 10:00')")
    assert plain.one("SELECT at FROM sagdb.accesses") == datetime(2030, 1, 2, 10, tzinfo=UTC)


def test_a_delete_that_cascades_from_the_subject_is_logged_and_said_not_to_alert(site):
    site.sql("CREATE TABLE note (staff_id int, patient_id int REFERENCES patient ON DELETE CASCADE)")
    site.sql("INSERT INTO note VALUES (1, 1)")
    applied = site.apply(watch=[{"table": "note", "actor": "staff_id", "subject": "patient_id", "on": ["delete"]}])
    site.sql("DELETE FROM patient WHERE patient_id = 1")
    assert any("cannot alert" in warning for warning in applied.warnings)
    assert (site.count("sagdb.accesses"), site.count("sagdb.unscreened")) == (1, 1)


def labs(site, actor=1, role="app"):
    with site.conn(role).transaction():
        site.sql("SELECT sagdb.act_as(%s)", str(actor), role=role)
        return [ref for (ref,) in site.sql("SELECT ref FROM lab ORDER BY 1", role=role)]


def test_on_a_protected_table_a_failing_expression_shows_no_row_and_says_so(plain):
    plain.sql("INSERT INTO lab VALUES (9, '1500'), (9, 'secret'), (9, NULL), (9, '01500')")
    plain.apply(protect=[{"table": "lab", "subject": "ref::int"}])
    plain.request(1, ORDINARY)
    notices = []
    plain.conn("app").add_notice_handler(lambda notice: notices.append(notice.message_primary))
    assert labs(plain) == ["01500", "1500"]
    assert len(notices) == 1 and "sagdb hides rows of public.lab" in notices[0] and "secret" not in notices[0]


def test_a_row_with_several_subjects_takes_a_permit_for_each(plain):
    plain.sql("INSERT INTO lab VALUES (1, 'both', '{1500,1501}'), (1, 'one', '{1500}'), (1, 'none', '{}')")
    plain.apply(protect=[{"table": "lab", "subject": "others"}])
    plain.request(1, 1500)
    assert labs(plain) == ["one"]
    plain.request(1, 1501)
    assert labs(plain) == ["both", "one"]


def test_the_compiled_functions_tell_nothing_and_go_with_their_entry(plain):
    plain.sql("INSERT INTO lab VALUES (9, 'a')")
    plain.apply(protect=[{"table": "lab", "subject": BY_VISIT}])
    for (name,) in plain.sql("SELECT proname FROM pg_proc WHERE proname ~ '^protect_[0-9a-f]{12}'"):
        assert plain.one(f"SELECT sagdb.{name}('{{1500}}', 9)", role="app") is False
    with pytest.raises(errors.InsufficientPrivilege, match="sagdb grant app stranger"):
        plain.sql("TABLE lab", role="stranger")
    plain.cli("grant", "app", "stranger")
    plain.request(1, ORDINARY)
    assert (labs(plain, role="stranger"), plain.sql("SELECT faults, cautions FROM sagdb.health")) == (["a"], [([], [])])
    plain.apply()
    assert plain.count("pg_proc WHERE proname ~ '^protect_[0-9a-f]{12}'") == 0


def test_the_table_in_between_may_be_protected_and_forced_too(plain):
    plain.sql("INSERT INTO lab VALUES (9, 'a'), (1, 'b'); ALTER TABLE visit FORCE ROW LEVEL SECURITY")
    plain.apply(protect=[{"table": "lab", "subject": BY_VISIT}, {"table": "visit", "subject": "patient_id"}])
    plain.request(1, ORDINARY)
    assert labs(plain) == ["a"]


def test_exempt_roles(plain):
    plain.sql(f"GRANT SELECT ON chart TO {plain.role('reports')}")
    with pytest.raises(ConfigError, match="no database role 'report'"):
        plain.apply(protect=[{"table": "chart", "subject": "patient_id", "exempt_roles": ["report"]}])
    plain.apply(protect=[{"table": "chart", "subject": "patient_id", "exempt_roles": ["Reports"]}])
    assert plain.one("SELECT count(*) FROM chart", role=plain.role("analyst", "IN ROLE reports")) == 2000
    assert (plain.visible(1), plain.faults()) == ([], "")
    plain.role("web", "IN ROLE app, reports")
    assert "web makes requests, and needs none to read public.chart" in plain.faults()
