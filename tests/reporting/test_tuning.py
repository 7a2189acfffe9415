from datetime import timedelta

import pytest

from sagdb.console import create_app
from tests.support import MORNING, VIP

DAYS = ("--from", "2030-03-01", "--to", "2030-03-31")


def four_days(site):
    """Staff 1 is warned of a VIP each day, and always cleared. Staff 11 snoops once. Smiths raise most name alerts."""
    site.sql("UPDATE patient SET last_name = 'Jones<b>' WHERE patient_id = 1500")
    site.sql("UPDATE staff SET last_name = 'Jones<b>' WHERE staff_id = 11")
    site.configure(cycle={"budget": 100}, actors={"display": ["last_name"]})
    for day in range(4):
        site.set_clock(MORNING + timedelta(days=day))
        site.respond(site.decided(11 if day == 3 else 12, VIP)[0], True)
        site.log(*[(2, 10 * day + n) for n in range(1, 7)], (11, 1500))
        site.close()
        verdict = "CASE WHEN type = 'vip' AND actor = '11' THEN 'violation' ELSE 'appropriate' END"
        site.sql(f"SELECT sagdb.record_verdict(ticket, {verdict}) FROM sagdb.audits WHERE verdict IS NULL")


@pytest.fixture
def site(prepared):
    return prepared(four_days)


def test_each_rule_gets_its_figures_and_what_would_help(site):
    total, name, vip, *_ = site.json("report", *DAYS, role="auditor")
    assert [(v["alerts"], v["value"].lower().split()[-1]) for v in name["common_values"]] == [
        (24, "smith"),
        (4, "jones<b>"),
    ]
    assert name["cleared_pairs"] == [{"actor": "11", "subject": "1500", "appropriate": 4, "alerts": 4}]
    for words in ("Setting `cleared`", "24 of its 28 alerts, and no violation", "None of its 28 judged"):
        assert words in name["advice"]
    assert vip["cleared_pairs"] == [{"actor": "12", "subject": "2000", "appropriate": 3, "alerts": 3}]
    assert "placeholder" not in vip["advice"] and "None of" not in vip["advice"]

    burden = total["burden"]
    assert [(user["actor"], user["warnings"]) for user in burden["most_warned"]] == [("12", 3), ("2", 0)]
    assert burden["spread"][0] == {"what": "alerts", "median": 5, "most": 24, "top_tenth": 0.75}
    text = site.cli("report", *DAYS, role="auditor").stdout
    assert "25.0% (25.0% to 25.0%)" in text and "Warned most" in text and site.count("sagdb.config") == 1
    assert "Too few audits" in site.json("report", role="auditor")[2]["advice"]


def test_the_rules_page_has_the_same_for_any_period(site):
    app = create_app(site.dsn("auditor"))
    client = app.test_client()
    client.get(f"/?token={app.extensions['admission'].token}")
    for page in (client.get("/rules").text, site.cli("report", *DAYS, "--format", "html").stdout):
        assert "Setting <code>cleared</code>" in page and "Jones&lt;b&gt; (11) and patient 1500" in page
    assert "No alert was raised" in client.get("/rules?from=2020-01-01&to=2020-02-01").text
