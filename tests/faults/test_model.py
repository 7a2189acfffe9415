"""Random sequences of everything that can happen, against a model that fits on a page."""

from collections import Counter
from dataclasses import dataclass
from datetime import timedelta

import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule, run_state_machine_as_test

from sagdb.cases import people
from sagdb.cases.case_file import case
from sagdb.reporting.queries import person_accesses
from sagdb.reporting.report import report
from tests.support import EXPORT, MORNING, VIP, Site, connect_plain, merged

# The VIP and an export are always warned and a namesake never, so that the model needs no dice. Only a namesake's
# chart is exported, and only at the gate.
PAIRS = st.tuples(st.sampled_from([1, 2]), st.sampled_from([1, VIP]))
QUIET = timedelta(hours=36)


# Both conditions match the same patient. Midnight in either zone is far from the model's mornings.
CONDITIONS, ZONES = ("subject.vip", f"subject.patient_id = {VIP}"), ("UTC", "Etc/GMT+4")


def changes(budget, name="vip", condition=CONDITIONS[0], zone="UTC"):
    cycle = {"budget": budget, "timeout": "1 ms", "quiet": "36 hours", "timezone": zone}
    rules = {"vip": None} | {name: {"when": condition}}
    types = {"family": {"warn": "never"}, "vip": {"rules": [name]}}
    return merged(EXPORT, {"cycle": cycle, "types": types}) | {"rules": EXPORT["rules"] | rules}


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
    condition: str | None = None


class Machine(RuleBasedStateMachine):
    def __init__(self, server, template):
        super().__init__()
        self.admin = connect_plain(server.dsn())
        self.admin.execute(f"CREATE DATABASE model TEMPLATE {template}")
        self.site = Site(server, "model").configure(**changes(20))
        self.now, self.cycle, self.closed = MORNING, 1, 0
        self.alerts, self.accesses, self.budgets, self.next_budget = {}, Counter(), {1: 20}, 20
        self.terms, self.days = {"name": "vip", "condition": CONDITIONS[0]}, {1: MORNING.date()}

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
            and (pair[1] != VIP or alert.condition == self.terms["condition"])
            and alert.through_at is not None
            and alert.through_at > self.now - QUIET
            for key, alert in self.alerts.items()
        )

    def new_alert(self, warnable):
        return Alert(warnable, condition=self.terms["condition"])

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
        self.accesses[pair] += 1
        met = next((alert for alert in (own, graver) if alert and alert.signal), None)
        if met is None and self.is_quiet(pair, export):
            assert (ticket, outcome) == (None, "allow")
            return
        alert = met or self.alerts.setdefault((self.cycle, *pair, export), self.new_alert(warnable=True))
        alert.outcome = "warn" if alert.outcome == "deny" else alert.outcome
        alert.asked_at = alert.asked_at or self.now
        assert (ticket, outcome) == (alert.ticket or ticket, alert.outcome)
        alert.ticket = ticket

    @rule(pair=PAIRS, how=st.sampled_from(["watched", "late login", "stepped clock"]))
    def watch(self, pair, how):
        """An access that cannot be warned: it has happened by the time that it is screened."""
        self.settle_earlier_cycles()
        # Whether an export's alert takes the row in depends on the worker's order, so that is decided first.
        if (self.cycle, *pair, True) in self.alerts:
            self.work()
        own, graver = (self.alerts.get((self.cycle, *pair, kind)) for kind in (False, True))
        if how == "late login":
            self.ask_before_the_login_is_known(*pair)
        elif how == "stepped clock":
            self.log_behind_the_copy(pair)
        else:
            self.site.log(pair)
        self.accesses[pair] += 1
        if own or not ((graver and graver.through) or self.is_quiet(pair, False)):
            self.get_through(self.alerts.setdefault((self.cycle, *pair, False), self.new_alert(warnable=False)))
        if graver or any(key[1:3] == pair and key[0] < self.cycle for key in self.alerts):
            self.work()
        if how == "stepped clock":
            self.close(now=False)
            self.reports_agree_with_the_log()
            self.site.set_clock(self.now)

    def ask_before_the_login_is_known(self, actor, subject):
        login = ("alice", "bob")[actor - 1]
        self.site.sql("UPDATE staff SET login = NULL WHERE staff_id = %s", actor)
        assert self.site.request(actor, subject, role=login)[:2] == (None, "allow")
        self.site.sql("UPDATE staff SET login = %s WHERE staff_id = %s", login, actor)
        self.site.sql("SELECT sagdb.rescreen(10, clock_timestamp())", role="worker")

    def log_behind_the_copy(self, pair):
        """The look-up by person is copied 20 minutes ahead, and again only when the clock has caught up."""
        self.site.set_clock(self.now + timedelta(minutes=20))
        for _ in range(2):
            people.copy_all(self.site.conn())
        self.site.sql("UPDATE sagdb.manual_clock SET moment = %s", self.now)
        self.site.log(pair)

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

    @rule(
        budget=st.sampled_from([10, 20, 30]),
        name=st.sampled_from(["vip", "star"]),
        condition=st.sampled_from(CONDITIONS),
        zone=st.sampled_from(ZONES),
    )
    def apply(self, budget, name, condition, zone):
        self.terms = {"name": name, "condition": condition}
        # Another zone is in force only for a moment, so that the model needs no calendar.
        if zone != "UTC":
            self.site.apply(**changes(budget, zone=zone, **self.terms))
            self.reports_agree_with_the_log()
        self.site.apply(**changes(budget, **self.terms))
        self.next_budget = budget
        if not any(key[0] == self.cycle for key in self.alerts):
            self.budgets[self.cycle] = budget

    def begin_next_cycle(self):
        self.cycle += 1
        self.budgets[self.cycle], self.days[self.cycle] = self.next_budget, self.now.date()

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
                # A close answers a request that still waits as its timeout would, so nobody gets through by it.
                alert.outcome = "warn" if alert.outcome == "pending" else alert.outcome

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
        assert site.count("sagdb.accesses") == self.accesses.total()
        site.check_invariants()

    @invariant()
    def reports_agree_with_the_log(self):
        conn, logged = self.site.conn("auditor"), self.accesses
        for side, party in enumerate(("actor", "subject")):
            for key in {pair[side] for pair in logged}:
                found = Counter((int(a["actor"]), int(a["subject"])) for a in person_accesses(conn, party, str(key)))
                assert found == {pair: count for pair, count in logged.items() if pair[side] == key}
        for alert in self.site.alerts()[-1:]:
            in_all = case(conn, alert["ticket"]).alert["accesses_in_all"]
            assert in_all == logged[int(alert["actor"]), int(alert["subject"])]
        if self.closed:
            day = self.days[self.closed]
            lines = {line["name"]: line["alerts"] for line in report(conn, first=day, last=day).by_cycle}
            closed = [cycle for cycle in range(1, self.closed + 1) if self.days[cycle] == day]
            assert {cycle: lines.get(cycle) for cycle in closed} == {
                cycle: sum(key[0] == cycle for key in self.alerts) for cycle in closed
            }


@pytest.mark.slow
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
