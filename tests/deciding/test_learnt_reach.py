"""Learning each type's reach, deciding by it, and saying when the plan is wrong about it."""

from datetime import timedelta

import pytest

from sagdb.deciding.context import load_context
from tests.support import MORNING

TARGETED = {"policy": "targeted", "min_audit": 0.02}
LOST = "counts on warnings that cannot be given"


def ask(site, count, actor=1):
    site.sql("SELECT sagdb.request_access(%s, n::text) FROM generate_series(1, %s) n", str(actor), count, role="app")


def watch(site, count, actor=2):
    site.log(*[(actor, subject) for subject in range(1, count + 1)])


def begin(site, day):
    site.set_clock(MORNING + timedelta(days=day))
    site.work()


def reaches(site):
    return {t["type"]: (t["reach"], t["reach_basis"]) for t in site.json("status", role="auditor")[0]["types"]}


def said(site):
    return " ".join(site.cli("status").stdout.split())


@pytest.mark.thorough
def test_a_site_that_only_watches_is_told_at_once_and_plans_for_it_from_the_next_cycle(site):
    site.apply(cycle=TARGETED)
    begin(site, 1)
    assert LOST not in said(site) and reaches(site)["family"] == (1, "assumed")
    watch(site, 90)
    site.work()
    assert f"{LOST}: 0 of the latest 90 alerts of family" in said(site) and LOST in site.findings("warn")

    begin(site, 30)
    assert reaches(site) == {"family": (0, "learnt"), "vip": (0, "learnt")}
    watch(site, 90)
    site.work()
    assert LOST not in said(site) + site.findings("warn")
    assert "its reach is 0" in " ".join(site.cli("explain", 3, 1).stdout.split())
    site.close()
    site.check_invariants()
    assert site.problems() == []


def test_the_worker_and_the_close_promise_an_unwarnable_alert_what_the_plan_has_for_it(site):
    site.apply(cycle=TARGETED)
    ask(site, 60)
    watch(site, 40)
    site.set_clock(MORNING + timedelta(days=1))
    # Yesterday's alerts are still queued.
    assert reaches(site)["family"] == (0.6, "learnt")
    site.work()
    assert load_context(site.conn("worker"), 2, None).config.terms.types[0].reach == 0.6

    watch(site, 40)
    site.work()
    assert LOST not in said(site)
    watch(site, 5, actor=3)
    site.close()
    stored = site.sql(
        "SELECT policy, warn_audit + warn_skip, silent_audit, audit_probability FROM sagdb.alert WHERE cycle_id = 2"
    )
    assert len(stored) == 45 and "targeted" in {policy for policy, *_ in stored}
    assert all(warned == 0 and promise == pytest.approx(audit) and promise > 0 for _, warned, audit, promise in stored)
    assert site.problems() == []

    begin(site, 2)
    watch(site, 100)
    assert LOST in said(site)


def test_a_policy_that_ignores_the_reach_is_pointed_to_targeted_unless_it_never_warns(site):
    watch(site, 90)
    site.work()
    assert LOST in said(site) and 'set policy = "targeted"' in said(site)
    site.apply(cycle={"policy": "sse"})
    assert LOST in said(site)
    begin(site, 1)
    assert LOST not in said(site)


@pytest.mark.many_cases
@pytest.mark.parametrize(("reach", "come", "seen"), [(0.9, watch, 0), (0, ask, 50)])
def test_a_reach_that_is_set_holds_and_is_questioned_when_far_from_what_is_seen(site, reach, come, seen):
    site.apply(cycle=TARGETED, types={"family": {"reach": reach}})
    begin(site, 1)
    come(site, 50)
    doubt = f"types.family.reach is {reach}, but {seen} of its latest 50 alerts came by the gate"
    assert doubt in said(site)
    begin(site, 2)
    assert reaches(site)["family"] == (reach, "set") and doubt in site.findings("warn")
