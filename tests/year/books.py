"""A plain model of a site: what has happened there, and so what sagdb should show. It reads nothing from sagdb."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta

DAY, HOUR = timedelta(days=1), timedelta(hours=1)
REVIEW_WITHIN, STEP_WITHIN = 7 * DAY, 10 * DAY


@dataclass
class Question:
    asked_at: datetime
    sent_at: datetime | None = None
    reminded_at: datetime | None = None
    answered: bool = False

    def may_be_awaited(self, now):
        """A question is tried for five days, and then has three before its reminder and three after."""
        ends = (self.reminded_at or (self.sent_at or self.asked_at) + 3 * DAY) + 3 * DAY
        return not self.answered and now < ends


@dataclass
class Case:
    cycle: int
    actor: int
    since: datetime
    drawn: bool
    verdict: str | None = None
    owner: str | None = None
    step_done: bool = False
    question: Question | None = None


@dataclass
class Books:
    now: datetime
    cycle: int = 1
    """The running one. It lasts a day."""
    closed: int = 0
    pruned: set[int] = field(default_factory=set)
    log: dict[date, list[tuple[int, int, datetime]]] = field(default_factory=dict)
    """What staff really opened, by day."""
    imported: set[date] = field(default_factory=set)
    given_up: set[date] = field(default_factory=set)
    imports: list[datetime] = field(default_factory=list)
    """When a file brought new accesses."""
    unknown: Counter = field(default_factory=Counter)
    """The imported accesses of new hires who are not on the staff list yet."""
    alerts: list[tuple[int, int, int]] = field(default_factory=list)
    """Cycle, actor and subject. No pair comes twice, so each alert gives a notice."""
    cases: dict[str, Case] = field(default_factory=dict)
    verdicts: int = 0
    at_close: dict[int, tuple[int, int]] = field(default_factory=dict)
    """For the latest cycle of each close, how many cases and leads waited then."""
    sprees: set[date] = field(default_factory=set)
    leads_found: set[date] = field(default_factory=set)
    leads_waiting: dict[date, datetime] = field(default_factory=dict)

    @property
    def open_cases(self):
        return {ticket: case for ticket, case in self.cases.items() if case.verdict is None}

    @property
    def overdue(self):
        return {ticket for ticket, case in self.open_cases.items() if case.since < self.now - REVIEW_WITHIN}

    @property
    def open_steps(self):
        """Whether each is overdue."""
        owed = {
            ticket: case for ticket, case in self.cases.items() if case.verdict == "violation" and not case.step_done
        }
        return {ticket: self.now.date() > (case.since + STEP_WITHIN).date() for ticket, case in owed.items()}

    @property
    def lost_days(self):
        last = max(self.imported, default=date.min)
        first = min(self.imported, default=date.max)
        return {day for day, rows in self.log.items() if rows and first < day < last} - self.imported - self.given_up

    def alerts_of(self, cycle):
        return sum(alert[0] == cycle for alert in self.alerts)

    def audits_of(self, cycle):
        return [case for case in self.cases.values() if case.drawn and case.cycle == cycle]
