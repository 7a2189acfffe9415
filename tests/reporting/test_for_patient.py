"""The list that a patient may be handed."""

import re
from datetime import timedelta

from sagdb.console import create_app
from tests.console.test_pages import admitted
from tests.support import MORNING, VIP, refusal

ASKED = ("report", "--subject", VIP, "--for-patient")


def test_a_patient_is_told_days_and_kinds_and_nothing_of_the_staff(site, tmp_path):
    def load(action):
        path = tmp_path / f"SECRET_origin_{action}.csv"
        path.write_text(f"actor,subject,at,action,ward\n86421,{VIP},2030-03-01 07:43,{action},SECRET_context\n")
        return site.json("import", path)[0]["import_id"]

    site.sql("UPDATE staff SET last_name = 'SECRET_name', staff_id = 86420 + staff_id WHERE staff_id IN (1, 2, 3, 4)")
    site.apply(actors={"display": ["last_name"]})
    load("print")
    assert site.cli("import", "--retract", load("withdrawn"), "--reason", "SECRET_retraction").exit_code == 0
    ticket, *_ = site.decided(86421, VIP)
    site.respond(ticket, True, "SECRET_reason")
    site.respond(site.decided(86422, VIP, action="quitted")[0], False)
    site.decided(86423, VIP, action="unanswered")
    site.request(86424, VIP, action="waiting")
    assert "SECRET_name" in site.cli(*ASKED[:-1]).stdout
    assert site.json(*ASKED, role="auditor") == [
        {"at": "2030-03-01", "action": "print"},
        {"at": "2030-03-05", "action": "read"},
    ]
    assert site.json(*ASKED, "--to", "2030-03-04") == [{"at": "2030-03-01", "action": "print"}]
    client = admitted(create_app(site.dsn("auditor")))
    link = re.search(r'href="([^"]+)">List for the patient', client.get(f"/people/subject?key={VIP}").text)[1]
    looks = site.count("sagdb.viewing")
    results = [site.cli(*ASKED, "--format", form, role="auditor") for form in ("table", "csv", "json", "html")]
    for text in (client.get(link).text, *(result.stdout + result.stderr for result in results)):
        assert "2030-03-01" in text and "never logged" in " ".join(text.split())
        hidden = rf"SECRET|8642\d|07:43|{str(ticket)[:8]}|vip|auditor|withdrawn|quitted|unanswered|waiting"
        assert not re.search(hidden, text)
    assert site.count("sagdb.viewing") == looks + 5
    for arguments in ((), ("--actor", 1)):
        assert "needs --subject" in refusal(site.cli("report", "--for-patient", *arguments))


def test_the_patient_is_told_of_pruned_months(bare):
    site = bare.configure(cycle={"length": "1 month"})
    site.log((11, 777))
    site.work()
    site.set_clock(MORNING + timedelta(days=124))
    site.close(now=False)
    site.sql("SELECT sagdb.record_verdict(ticket, 'appropriate') FROM sagdb.audits")
    site.json("prune", "--older-than", "60 days")
    for form, stream in (("table", "stdout"), ("html", "stdout"), ("csv", "stderr"), ("json", "stderr")):
        result = site.cli("report", "--subject", 777, "--for-patient", "--format", form)
        assert re.search(r"(?s)were pruned.*2030-03", getattr(result, stream))
