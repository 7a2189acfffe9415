"""Random sequences of everything that can happen, against a model that fits on a page."""

from dataclasses import dataclass
from datetime import timedelta

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule, run_state_machine_as_test

from tests.support import MORNING, VIP, Site, connect_plain

# The VIP is always warned and a namesake never, so that the model needs no dice.
PAIRS = st.tuples(st.sampled_from([1, 2]), st.sampled_from([1, VIP]))


def changes(budget):
    return {"cycle": {"budget": budget, "timeout": "1 ms"}, "types": {"family": {"warn": "never"}}}


@dataclass
class Alert:
    warnable: bool
    ticket: object = None
    outcome: str = "pending"
    signal: str | None = None
    through: bool = False
    quit: bool = False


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

    @rule(pair=PAIRS)
    def request(self, pair):
        alert = self.alerts.setdefault((self.cycle, *pair), Alert(warnable=True))
        ticket, outcome, _ = self.site.request(*pair)
        self.accesses += 1
        alert.outcome = "warn" if alert.outcome == "deny" else alert.outcome
        assert (ticket, outcome) == (alert.ticket or ticket, alert.outcome)
        alert.ticket = ticket

    @rule(pair=PAIRS)
    def watch(self, pair):
        self.alerts.setdefault((self.cycle, *pair), Alert(warnable=False)).through = True
        self.site.log(pair)
        self.accesses += 1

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
            alert.through, alert.quit = alert.through or proceed, alert.quit or not proceed
        assert self.site.respond(alert.ticket, proceed)[1] == alert.outcome

    @rule()
    def work(self):
        self.site.work()
        for (_, _, subject), alert in self.alerts.items():
            alert.signal = alert.signal or ("none" if not alert.warnable else "warn" if subject == VIP else "silent")
            if alert.outcome == "pending":
                alert.outcome = "warn" if alert.signal == "warn" else "allow"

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
        found = {(a["cycle_id"], int(a["actor"]), int(a["subject"])): a["signal"] for a in site.alerts()}
        assert found == {key: alert.signal for key, alert in self.alerts.items()}
        # The budget is ample, so everything that takes part in a draw is drawn.
        audited = {key for key, a in self.alerts.items() if key[0] <= self.closed and (a.through or not a.quit)}
        assert set(site.sql("SELECT cycle_id, actor::int, subject::int FROM sagdb.audits")) == audited
        assert dict(site.sql("SELECT cycle_id, budget FROM sagdb.cycles")).items() <= self.budgets.items()
        assert site.count("sagdb.accesses") == self.accesses
        site.check_invariants()


def test_the_database_follows_the_model(server, template):
    chosen = settings(
        max_examples=20,
        stateful_step_count=30,
        deadline=None,
        derandomize=True,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(lambda: Machine(server, template.template_dbname), settings=chosen)
