import html
import re

from sagdb.console import create_app
from tests.leads.hospital import routine, run_until, spree, store

MARKUP = '"><img src=x>{{ 7*7 }}'


def test_one_click_opens_a_case_and_markup_stays_text(site):
    site.sql("UPDATE staff SET last_name = %s WHERE staff_id = 1", MARKUP)
    site.apply(actors={"display": ["last_name"]})
    store(site, [*routine(range(15, 30)), *spree(1, 29)])
    run_until(site, 30)
    app = create_app(site.dsn("auditor"))
    client = app.test_client()
    client.get(f"/?token={app.extensions['admission'].token}")
    page = client.get("/leads").text
    assert "<img src=x" not in page and "/people/actor?key=1" in page
    form = {name: html.unescape(text) for name, text in re.findall(r'type="hidden" name="(\w+)" value="(.*?)"', page)}
    assert (form["actor"], form["subject"]) == ("1", "1000")
    assert form["reason"].startswith(MARKUP) and "one of several (65)" in form["reason"]
    case = client.post("/cases/new", data=form, follow_redirects=True).text
    assert "The case is open" in case and "one of several (65)" in case
    assert "Nothing could be judged" in client.get("/leads?cycle=2").text
    assert {client.get(f"/leads?cycle={cycle}").status_code for cycle in ("9", "x", "0", 10**30)} == {404}
