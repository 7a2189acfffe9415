import csv
import io
import re
from datetime import timedelta

import pytest

from tests.support import MORNING, VIP, refusal

HOSTILE = '=cmd|"/c"!A1 <script>alert(1)</script>\x1b[31m'


@pytest.fixture
def audited(bare):
    """Staff 1, whose name is hostile, quit in cycle 1 and proceeded in cycle 2."""
    bare.sql("UPDATE staff SET last_name = %s WHERE staff_id = 1", HOSTILE)
    site = bare.configure(actors={"display": ["last_name"]}, subjects={"display": "last_name"})
    site.respond(site.decided(1, VIP)[0], False)
    site.set_clock(MORNING + timedelta(days=1))
    site.ticket, *_ = site.decided(1, VIP)
    site.respond(site.ticket, True, HOSTILE)
    site.log((2, 1), (3, 1))
    site.close()
    return site


def test_review_from_list_to_corrected_verdict(audited):
    ticket = str(audited.ticket)
    listed = audited.json("review", role="auditor")
    assert [(row["actor_name"], row["subject_name"]) for row in listed if row["actor"] == "1"][-1] == (HOSTILE, "Brown")
    audited.cli("review", ticket[:8], "--verdict", "appropriate", role="auditor")
    audited.cli("review", ticket, "--verdict", "violation", "--note", "Admitted", "--reviewer", "R", role="auditor")
    assert (len(audited.json("review")), len(audited.json("review", "--all"))) == (2, 3)
    (case,) = audited.json("review", ticket, role="auditor")
    assert [(v["verdict"], v["note"], v["db_user"]) for v in case["verdicts"]] == [
        ("appropriate", None, "auditor"),
        ("violation", "Admitted", "auditor"),
    ]
    assert audited.one("SELECT verdict FROM sagdb.audits WHERE ticket = %s", ticket) == "violation"
    assert len(case["accesses"]) == 2 and [other["quit"] for other in case["earlier"]] == [True]
    text = " ".join(audited.cli("review", ticket, role="auditor").stdout.split())
    for part in ("The rule vip matched", "again, after an earlier quit", "A VIP. Go on?", "warned, quit", "Admitted"):
        assert part in text
    assert "\x1b" not in text and r"\x1b[31m" in text


def test_only_a_drawn_alert_takes_a_verdict(audited):
    quit_ticket = audited.one("SELECT ticket FROM sagdb.alerts WHERE cycle_id = 1")
    assert "not in an audit set" in refusal(audited.cli("review", quit_ticket, "--verdict", "violation"))
    assert "no alert with the ticket" in refusal(audited.cli("review", "'; --"))


def test_a_report_on_a_cycle_and_on_a_range(audited):
    audited.sql(
        "SELECT sagdb.record_verdict(ticket, CASE actor WHEN '1' THEN 'violation' ELSE 'appropriate' END) "
        "FROM sagdb.audits"
    )
    total, name, vip, cycle = audited.json("report", role="auditor")
    assert [total[key] for key in ("alerts", "warnings", "audits", "spent", "estimated_violations")] == [3, 1, 3, 3, 1]
    assert (name["appropriate"], vip["violations"], cycle["name"]) == (2, 1, 2)
    both, *_ = audited.json("report", "--from", "2030-03-05", "--to", "2030-03-05")
    assert (both["alerts"], both["quits"], both["promised"]) == (1, 1, 0)
    assert "no such cycle" in refusal(audited.cli("report", "--cycle", 99))


def test_the_estimate_is_weighted_and_owns_up_to_alerts_without_a_chance(site):
    site.apply(
        cycle={"budget": 4, "reserve": 0}, types={"family": {"expected_alerts": 0}, "vip": {"expected_alerts": 0}}
    )
    site.sql("SELECT sagdb.request_access('1', n::text) FROM generate_series(1, 300) n", role="app")
    site.work()
    site.close()
    site.sql("SELECT sagdb.record_verdict(ticket, 'violation') FROM sagdb.audits")
    total, *_ = site.json("report")
    assert total["no_chance"] > 0 and total["no_chance"] + total["drawable"] == 300
    assert 4 <= total["estimate_low"] < total["estimated_violations"] == pytest.approx(total["drawable"])
    assert f"no chance of being drawn: {total['no_chance']}" in " ".join(site.cli("report").stdout.split())


def test_every_access_to_one_subject_stays_text_in_each_format(audited, tmp_path):
    assert [row["actor"] for row in audited.json("report", "--subject", "02000", role="auditor")] == ["1", "1"]
    rows = list(csv.DictReader(io.StringIO(audited.cli("report", "--subject", VIP, "--format", "csv").stdout)))
    assert rows[0]["actor_name"].startswith("'=cmd")
    page = audited.cli("report", "--subject", VIP, "--format", "html").stdout
    assert "<script" not in page and "&lt;script&gt;" in page


def test_the_html_report_is_one_self_contained_page(audited, tmp_path):
    audited.cli("report", "--from", "2030-03-01", "--format", "html", "-o", tmp_path / "r.html", role="auditor")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert page.count("data:image/svg+xml") == 3
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)"', page))
