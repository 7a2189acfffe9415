"""A changed configuration is tried on the violations that opened cases found, too."""

import pytest


@pytest.mark.parametrize("budget", [0, 20], ids=["not drawn", "drawn"])
def test_a_violation_that_an_opened_case_found_is_named(site, budget):
    site.apply(cycle={"budget": budget})
    site.log((1, 1), (2, 2))
    site.close()
    (opened,) = site.json("open-case", 1, 1, "--reason", "a complaint")
    site.cli("review", opened["ticket"], "--verdict", "violation")
    change = {"exemptions": {"one": {"when": "actor.staff_id = 1"}}}
    printed = site.run_apply("--dry-run", **change).stdout
    assert "miss 1 of 1 past violations, and save 0 of 1 other alerts" in printed
    assert opened["ticket"] in printed and str(site.alerts("actor = '1'")[0]["ticket"]) in printed
    assert opened["ticket"] in site.run_apply(**change).stderr
