import re

import pytest

from sagdb.console import create_app
from tests.console.test_pages import MARKUP, admitted, csrf_token
from tests.support import ORDINARY, VIP


@pytest.fixture
def client(site):
    site.sql("UPDATE staff SET last_name = %s WHERE staff_id = 11", f"Quill {MARKUP}")
    site.apply(actors={"display": ["last_name"]}, subjects={"display": ["last_name"]})
    return admitted(create_app(site.dsn("auditor")))


def test_from_a_search_to_a_complaint_and_its_verdict_with_each_look_recorded(site, client):
    site.respond(site.decided(11, VIP)[0], False)
    site.log(*[(11, ORDINARY)] * 30)
    found = client.get("/people?q=quill").text
    person = client.get(re.search(r'href="(/people/actor[^"]+)"', found)[1]).text
    assert 'rel="next"' in person and "saw nothing" in client.get(f"/people/subject?key={VIP}").text
    form = client.get(f"/cases/new?actor=11&subject={ORDINARY}")
    given = {"actor": "11", "subject": ORDINARY, "csrf_token": csrf_token(form)}
    assert client.post("/cases/new", data=given | {"reason": " "}).status_code == 400
    opened = client.post("/cases/new", data=given | {"reason": MARKUP}, follow_redirects=True)
    for page in (found, person, form.text, opened.text, client.get("/audits").text):
        assert "<img src=x" not in page and "&lt;img src=x" in page
    done = client.post(f"{opened.request.path}/verdict", data=given | {"verdict": "violation"}, follow_redirects=True)
    assert "Recorded: violation" in done.text and "No other case" in done.text
    assert [kind for (kind,) in site.sql("SELECT kind FROM sagdb.viewing ORDER BY viewing_id")] == [
        *("search", "actor", "subject", "case")
    ]


def test_a_verdict_leads_to_the_next_case_of_the_same_filter(site, client):
    site.log((1, 1), (2, 1), (2, 2))
    site.close()
    first, second = re.findall(r'href="(/alerts/[^"]+)"', client.get("/audits?person=2&type=family&cycle=1").text)
    page = client.get(first.replace("&amp;", "&"))
    action = re.search(r'action="([^"]+/verdict[^"]*)"', page.text)[1].replace("&amp;", "&")
    sent = client.post(action, data={"verdict": "appropriate", "csrf_token": csrf_token(page)})
    assert sent.location == second.replace("&amp;", "&")


@pytest.mark.many_cases
@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/people", 200),
        ("/people?q=%00%25", 200),
        ("/people/actor?key=a/b%00", 200),
        ("/people/subject?key=1&to=9999-12-31", 400),
        ("/people/subject", 404),
        ("/audits?cycle=x", 400),
        ("/audits?person=%27&type=nope", 200),
    ],
)
def test_odd_requests(client, path, status):
    assert client.get(path).status_code == status
