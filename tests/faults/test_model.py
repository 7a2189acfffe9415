"""Random sequences of everything that can happen, against a model that fits on a page."""

from dataclasses import dataclass
from datetime import timedelta

import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule, run_state_machine_as_test

from tests.support import EXPORT, MORNING, VIP, Site, connect_plain, merged

# The VIP and an export are always warned and a namesake never, so that the model needs no dice. Only a namesake's
# chart is exported, and only at the gate.
PAIRS = st.tuples(st.sampled_from([1, 2]), st.sampled_from([1, VIP]))
QUIET = timedelta(hours=36)


def changes(budget):
    cycle = {"budget": budget, "timeout": "1 ms", "quiet": "36 hours"}
    return merged(EXPORT, {"cycle": cycle, "types": {"family": {"warn": "never"}}})


@dataclass
class Alert:
    warnable: bool
    ticket: object = None
    outcome: str = "pending"
    signal: str | None = None
    through: bool = False
    quit: bool = False
    through_at: object = None
    asked_at: object = None


class Machine(RuleBasedStateMachine):
    def __init__(self, server, template):
        super().__init__()
        self.admin = connect_plain(server.dsn())
        self.admin.execute(f"CREATE DATABASE model TEMPLATE {template}")
        self.site = Site(server, "model").configure(**changes(20))
        self.now, self.cycle, self.closed = MORNING, 1, 0
        self.alerts, self.accesses, self.budgets, self.next_budget = {}, 0, {1: 20}, 20

    def teardown(self):
        try:
            assert self.site.problems() == []
        finally:
            self.site.__exit__()
            self.admin.execute("DROP DATABASE model WITH (FORCE)")
            self.admin.close()

    def open_alerts(self, *outcomes):
        return [a for key, a in self.alerts.items() if key[0] > self.closed and a.ticket and a.outcome in outcomes]

    def is_quiet(self, pair, export):
        """An export's alert has the namesake's rule too, so its window holds both back."""
        return any(
            key[0] < self.cycle
            and key[1:3] == pair
            and key[3] >= export
            and alert.signal
            and alert.through_at is not None
            and alert.through_at > self.now - QUIET
            for key, alert in self.alerts.items()
        )

    def get_through(self, alert):
        alert.through, alert.through_at = True, alert.through_at or self.now

    def settle_earlier_cycles(self):
        """A window starts with a decided alert, so the model lets the worker catch up with the cycles that ended."""
        if any(key[0] < self.cycle and not alert.signal for key, alert in self.alerts.items()):
            self.work()

    @rule(pair=PAIRS, export=st.booleans())
    def request(self, pair, export):
        self.settle_earlier_cycles()
        export = export and pair[1] != VIP
        own, graver = (self.alerts.get((self.cycle, *pair, kind)) for kind in (export, True))
        ticket, outcome, _ = self.site.request(*pair, action="export" if export else "read")
        self.accesses += 1
        met = next((alert for alert in (own, graver) if alert and alert.signal), None)
        if met is None and self.is_quiet(pair, export):
            assert (ticket, outcome) == (None, "allow")
            return
        alert = met or self.alerts.setdefault((self.cycle, *pair, export), Alert(warnable=True))
        alert.outcome = "warn" if alert.outcome == "deny" else alert.outcome
        alert.asked_at = alert.asked_at or self.now
        assert (ticket, outcome) == (alert.ticket or ticket, alert.outcome)
        alert.ticket = ticket

    @rule(pair=PAIRS)
    def watch(self, pair):
        self.settle_earlier_cycles()
        # Whether an export's alert takes the row in depends on the worker's order, so that is decided first.
        if (self.cycle, *pair, True) in self.alerts:
            self.work()
        own, graver = (self.alerts.get((self.cycle, *pair, kind)) for kind in (False, True))
        self.site.log(pair)
        self.accesses += 1
        if own or not ((graver and graver.through) or self.is_quiet(pair, False)):
            self.get_through(self.alerts.setdefault((self.cycle, *pair, False), Alert(warnable=False)))
        if graver or any(key[1:3] == pair and key[0] < self.cycle for key in self.alerts):
            self.work()

    @precondition(lambda self: self.open_alerts("pending"))
    @rule(data=st.data())
    def time_out(self, data):
        alert = data.draw(st.sampled_from(self.open_alerts("pending")))
        self.site.sql("SELECT pg_sleep(0.002)")
        alert.outcome, alert.warnable = "warn", False
        assert self.site.decision(alert.ticket)[1] == "warn"

    @precondition(lambda self: self.open_alerts("warn", "deny", "allow"))
    @rule(data=st.data(), proceed=st.booleans())
    def respond(self, data, proceed):
        alert = data.draw(st.sampled_from(self.open_alerts("warn", "deny", "allow")))
        if alert.outcome != "allow":
            alert.outcome = "allow" if proceed else "deny"
            alert.quit |= not proceed
            if proceed:
                self.get_through(alert)
        assert self.site.respond(alert.ticket, proceed)[1] == alert.outcome

    @rule()
    def work(self):
        self.site.work()
        for (_, _, subject, export), alert in self.alerts.items():
            warns = subject == VIP or export
            alert.signal = alert.signal or ("none" if not alert.warnable else "warn" if warns else "silent")
            if alert.outcome == "pending" and alert.ticket:
                alert.outcome = "warn" if alert.signal == "warn" else "allow"
                if alert.outcome == "allow":
                    alert.through, alert.through_at = True, alert.through_at or alert.asked_at
            elif alert.outcome == "pending":
                alert.outcome = "allow"

    @rule(budget=st.sampled_from([10, 20, 30]))
    def apply(self, budget):
        self.site.apply(**changes(budget))
        self.next_budget = budget
        if not any(key[0] == self.cycle for key in self.alerts):
            self.budgets[self.cycle] = budget

    def begin_next_cycle(self):
        self.cycle += 1
        self.budgets[self.cycle] = self.next_budget

    @rule()
    def roll_over(self):
        self.now += timedelta(days=1)
        self.site.set_clock(self.now)
        self.begin_next_cycle()

    @rule(now=st.booleans())
    def close(self, now):
        self.site.close(now)
        if now:
            self.begin_next_cycle()
        self.closed = self.cycle - 1
        for key, alert in self.alerts.items():
            if key[0] <= self.closed:
                alert.signal = alert.signal or "none"

    @invariant()
    def the_database_agrees(self):
        site = self.site
        found = {
            (a["cycle_id"], int(a["actor"]), int(a["subject"]), a["type"] == "export"): a["signal"]
            for a in site.alerts()
        }
        assert found == {key: alert.signal for key, alert in self.alerts.items()}
        # The budget is ample, so everything that takes part in a draw is drawn.
        audited = {key for key, a in self.alerts.items() if key[0] <= self.closed and (a.through or not a.quit)}
        # A pair is audited once, under its gravest alert.
        audited = {key for key in audited if key[3] or (*key[:3], True) not in audited}
        assert set(site.sql("SELECT cycle_id, actor::int, subject::int, type = 'export' FROM sagdb.audits")) == audited
        assert dict(site.sql("SELECT cycle_id, budget FROM sagdb.cycles")).items() <= self.budgets.items()
        assert site.count("sagdb.accesses") == self.accesses
        site.check_invariants()


@pytest.mark.parametrize("examples", [6, pytest.param(20, marks=pytest.mark.slow)])
def test_the_database_follows_the_model(server, template, examples):
    chosen = settings(
        max_examples=examples,
        stateful_step_count=30,
        deadline=None,
        derandomize=True,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(lambda: Machine(server, template.template_dbname), settings=chosen)
