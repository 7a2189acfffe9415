from sagdb.console import create_app


def test_the_rules_page_tells_the_rest_of_the_cycle_and_its_shortfalls(site):
    site.apply(cycle={"policy": "targeted", "budget": 1, "min_audit": 0.9, "max_warnings": 5})
    assert site.cli("close-cycle", "--now").exit_code == 0
    app = create_app(site.dsn("auditor"))
    client = app.test_client()
    client.get(f"/?token={app.extensions['admission'].token}")
    page = client.get("/rules").text
    for words in (
        "rest of this cycle: targeted",
        "the counts from now on",
        "floor is lowered",
        "so far: 0, of 5",
        "in truth",
        "100.0% (assumed)",
    ):
        assert words in page

    site.log((1, 1))
    assert site.cli("close-cycle", "--now").exit_code == 0
    page = client.get("/rules").text
    assert "0.0% (learnt)" in page and "count on no warning for the others" in page
