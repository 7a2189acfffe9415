"""A case as one page, for readers outside the office."""

import re

import pytest

from sagdb.console import create_app
from tests.cases.test_casework import queue, review, three_cases
from tests.console.test_pages import MARKUP, admitted
from tests.support import refusal


@pytest.fixture
def site(prepared):
    return prepared(three_cases)


def printed(site, ticket):
    return " ".join(review(site, ticket, "--format", "html").stdout.split())


def test_a_printed_case_holds_all_the_work_and_no_other_patient(site, tmp_path):
    ticket = queue(site, "--subject", 777)[0]["ticket"]
    review(site, ticket, "--assign", "bob", "--note", MARKUP)
    review(site, ticket, "--ask", "manager", "--note", "Whose ward?")
    review(site, ticket, "--verdict", "inconclusive")
    review(site, ticket, "--verdict", "violation", "--note", "No part in her care")
    site.cli("follow-up", ticket, "state", "--not-needed", "--note", "Elsewhere", role="auditor")
    review(site, ticket, "--format", "html", "-o", tmp_path / "case.html")
    client = admitted(create_app(site.dsn("auditor")))
    link = re.search(r'href="([^"]+)">Print<', client.get(f"/alerts/{ticket}").text)[1]
    for page in ((tmp_path / "case.html").read_text(), client.get(link).text):
        for said in (
            *(ticket, "777", "could not be warned", "assigned the case to bob", "&lt;img src=x", "Whose ward?"),
            *("since corrected", "No part in her care", ">not needed<", "Elsewhere", ">due<", "by the role auditor"),
        ):
            assert said in page
        assert not re.search(r"<(script|a|form|img)\b|url\(|\b778\b", page)
    assert site.count("sagdb.viewing WHERE kind = 'case'") == 3
    assert client.get("/alerts/00000000-0000-0000-0000-000000000000/print").status_code == 404
    for arguments in ((), (ticket, ticket), (ticket, "--note", "Hm")):
        assert "give one TICKET" in refusal(site.cli("review", *arguments, "--format", "html"))


def test_a_printed_case_claims_a_seal_only_for_what_it_covers(site):
    def seal(cycle):
        return site.one("SELECT seal FROM sagdb.seal WHERE cycle_id = %s", cycle)

    ticket = queue(site)[1]["ticket"]
    assert seal(1) in (page := printed(site, ticket)) and "all the work on it" in page
    opened = site.json("open-case", 3, 5, "--reason", "A complaint", role="auditor")[0]["ticket"]
    assert "No seal covers this case yet" in printed(site, opened)
    review(site, ticket, "--verdict", "violation")
    assert seal(1) in (page := printed(site, ticket)) and "no seal covers yet: 1," in page
    site.close()
    for page in (printed(site, ticket), printed(site, opened)):
        assert seal(2) in page and "all the work on it" in page
