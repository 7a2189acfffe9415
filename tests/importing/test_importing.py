import csv
import json
from datetime import UTC, datetime, timedelta

import pytest

from sagdb.deciding.context import load_context
from sagdb.installation.migrate import migrate
from tests.support import MORNING, PAYOFFS, refusal, shared_data, toml, with_rule

LOG = """staff_id,patient_id,seen_at
1,1,2030-03-04 10:00
1,1,2030-03-04 10:00
001,2.0,2030-03-04 11:00
99,1,2030-03-04
"""


def load(site, text, *options):
    (result,) = site.json("import", "-", *options, stdin=text)
    return result


def test_history_teaches_the_forecast_and_spends_nothing(site):
    days = [MORNING - timedelta(days=n) for n in range(1, 29)]
    lines = [f"1,{subject},{day}\n" for day in days for subject in range(1, 3 if day.weekday() >= 5 else 31)]
    assert load(site, "actor,subject,at\n" + "".join(lines * 2))["alerts"] == len(lines)
    site.work()
    assert (site.alerts(), site.one("SELECT remaining FROM sagdb.cycles")) == ([], 19.8)
    assert load_context(site.conn(), 1, None).decider.forecast.expected(0.3) == [30, 0]
    assert site.count("sagdb.access_default WHERE at < '2030-03-01'") == 0


def test_a_second_import_adds_nothing_and_an_overlapping_one_only_the_rest(site):
    assert load(site, LOG) == {
        "rows": 4,
        "added": 4,
        "already_stored": 0,
        "without_time": 0,
        "alerts": 2,
        "unscreened": 1,
        "import_id": 1,
        "rejected": 0,
        "filtered": 0,
        "origin": "standard input",
    }
    assert load(site, LOG.replace(",", ";").encode("utf-16"))["added"] == 0
    assert load(site, LOG + "1,1,2030-03-04 10:00\n")["added"] == 1
    assert (site.count("sagdb.accesses WHERE source = 'import'"), site.count("sagdb.import")) == (5, 2)


def test_live_rows_are_screened_into_the_running_cycle(site):
    result = load(site, LOG, "--live")
    assert (result["alerts"], result["unscreened"]) == (2, 1)
    site.close()
    assert [(a["cycle_id"], a["signal"], a["source"]) for a in site.alerts()] == [(1, "none", "import")] * 2
    assert load(site, LOG, "--live")["alerts"] == 0
    assert site.problems() == []


def test_columns_zone_and_date_order(site):
    options = ("--actor", "Wer", "--subject", "Wen", "--at", "Wann", "--action", "Was", "--timezone", "Europe/Berlin")
    text = "Wer;Wen;Wann;Was\n1;2;01.02.2030 10:00;print\n"
    assert "--date-order" in refusal(site.cli("import", "-", *options, stdin=text))
    load(site, text, *options, "--date-order", "dmy")
    assert site.sql("SELECT actor, subject, at, action FROM sagdb.accesses") == [
        ("1", "2", datetime(2030, 2, 1, 9, tzinfo=UTC), "print")
    ]


def test_one_telling_row_settles_the_order_for_all(site):
    load(site, "actor,subject,at\n1,1,01/02/2030\n1,1,01/13/2030\n")
    assert site.one("SELECT array_agg(to_char(at AT TIME ZONE 'UTC', 'MM-DD') ORDER BY at) FROM sagdb.accesses") == [
        "01-02",
        "01-13",
    ]


@pytest.mark.parametrize(
    ("row", "message"), [("1,1,never", "line 6: 'never'"), (f"1,{'x' * 600},2030-01-01", "line 6 has a key")]
)
def test_a_bad_row_imports_nothing(site, row, message):
    assert message in refusal(site.cli("import", "-", stdin=f"{LOG}{row}\n"))
    assert site.count("sagdb.accesses") == 0


def test_a_rule_that_raises_imports_nothing(site):
    site.apply(**with_rule("ratio", "1 / (subject.patient_id - 2) > 5"))
    assert "division by zero" in refusal(site.cli("import", "-", stdin=LOG))
    assert site.count("sagdb.accesses") == site.count("sagdb.import") == 0


def test_a_watched_tables_old_rows_without_those_already_captured(bare):
    bare.sql("INSERT INTO access_log VALUES (1, 1, '2030-01-01'), (1, 2, '2030-01-02'), (1, 3, NULL)")
    site = bare.configure()
    site.sql("INSERT INTO access_log VALUES (1, 4, '2030-03-05')")
    (result,) = site.json("import", "--table", "access_log")
    assert [result[key] for key in ("added", "already_stored", "without_time", "alerts")] == [2, 1, 1, 2]
    assert "is not watched" in refusal(site.cli("import", "--table", "staff"))


def load_table(site, table, path, **types):
    with path.open(encoding="utf-8") as file:
        columns = [f"{name} {types.get(name.lower(), 'text')}" for name in next(csv.reader(file))]
    site.sql(f"CREATE TABLE IF NOT EXISTS {table} ({', '.join(columns)})")
    with site.conn().cursor().copy(f"COPY {table} FROM STDIN (FORMAT csv, HEADER)") as copy:
        copy.write(path.read_bytes())


def apply_file(site, tmp_path, when, *options, **document):
    types = {"hit": {"rules": ["hit"], "expected_alerts": 1, **PAYOFFS}}
    (tmp_path / "c.toml").write_text(
        toml({"cycle": {"budget": 5}, "rules": {"hit": {"when": when}}, "types": types, **document})
    )
    result = site.cli("apply", tmp_path / "c.toml", *options)
    assert result.exit_code == 0, result.stderr
    return result.stdout


PAGILA = {
    "actors": {"table": "staff", "key": "staff_id"},
    "subjects": {"table": "customer", "key": "customer_id"},
    "watch": [{"table": "rental", "actor": "staff_id", "subject": "customer_id", "at": "rental_date"}],
}
SAME_NAME = "sagdb.same_name(actor.last_name, subject.last_name)"


@pytest.fixture
def pagila(empty):
    for table in ("staff", "customer"):
        load_table(empty, table, shared_data(f"pagila/{table}.csv"), **{f"{table}_id": "integer PRIMARY KEY"})
    empty.sql(
        "CREATE TABLE rental (rental_id int PRIMARY KEY, rental_date timestamptz, staff_id smallint, customer_id int)"
    )
    assert empty.cli("migrate").exit_code == 0
    empty.set_clock(MORNING)
    return empty


def test_pagila_from_the_watched_table_to_the_audit_set(pagila, tmp_path):
    apply_file(pagila, tmp_path, SAME_NAME, **PAGILA)
    load_table(pagila, "rental", shared_data("pagila/rental.csv"))
    assert pagila.cli("worker", "--once").exit_code == 0
    (audit,) = pagila.json("close-cycle", "--now")
    assert pagila.one("SELECT last_name FROM customer WHERE customer_id = %s", audit["subject"]) == "STEPHENS"
    same_pair = f"sagdb.accesses WHERE actor = '2' AND subject = '{audit['subject']}'"
    assert (pagila.count("sagdb.accesses"), pagila.count(same_pair)) == (16044, 13)


def test_pagila_as_history(pagila, tmp_path):
    apply_file(pagila, tmp_path, SAME_NAME, **PAGILA)
    (result,) = pagila.json("import", shared_data("pagila/rental.csv"))
    assert (result["added"], result["alerts"]) == (16044, 11)
    for when, alerts in ((SAME_NAME, 11), ("actor.last_name = subject.last_name", 0)):
        counts = json.loads(apply_file(pagila, tmp_path, when, "--dry-run", "--format", "json", **PAGILA))
        assert counts[0] == {"rule": "hit", "alerts_in_log": alerts, "alerts_in_watched_tables": 0}


def test_synthea_neighbours(empty, tmp_path):
    for table in ("providers", "patients"):
        load_table(
            empty, table, shared_data(f"synthea/{table}.csv"), id="uuid PRIMARY KEY", lat="numeric", lon="numeric"
        )
    migrate(empty.dsn())
    empty.set_clock(MORNING)
    parties = {"actors": {"table": "providers", "key": "id"}, "subjects": {"table": "patients", "key": "id"}}
    apply_file(empty, tmp_path, "sagdb.miles_between(actor.lat, actor.lon, subject.lat, subject.lon) <= 0.5", **parties)
    (result,) = empty.json("import", shared_data("synthea/encounters.csv"), "--live")
    assert (result["added"], result["alerts"]) == (604, 3)
    assert empty.count("sagdb.accesses JOIN sagdb.alerts USING (actor, subject)") == 20


def test_an_assumed_count_gives_way_to_the_first_history(site):
    site.apply(types={"family": {"expected_alerts": None}})
    assert load_context(site.conn(), 1, None).decider.forecast.whole_cycle[0] == 90
    load(site, "actor,subject,at\n" + "".join(f"1,{n},{MORNING - timedelta(days=1)}\n" for n in range(1, 8)))
    assert load_context(site.conn(), 1, None).decider.forecast.whole_cycle[0] == pytest.approx(7)


def test_a_name_that_comes_twice_in_json_is_not_settled_in_silence(site):
    row = '{"actor": 1, "subject": 1, "at": "2030-03-04 10:00", "note": 1, "note": 2%s}\n'
    result = load(site, row % "" + row % ', "subject": 2')
    assert (result["unscreened"], site.count("sagdb.accesses WHERE subject = '1 or 2'")) == (1, 1)
