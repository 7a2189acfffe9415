"""What the log's tallies say about each actor and subject, day by day."""

from collections import defaultdict
from collections.abc import Iterable
from statistics import median

from sagdb.db.connection import Row
from sagdb.leads.days import LOOK_BACK, Calendar
from sagdb.leads.scoring import LEAST_DAYS, Habit, habit_of

_LEAST_CROWD = 10


class Activity:
    def __init__(self, calendar: Calendar, tallies: Iterable[Row]) -> None:
        self.calendar = calendar
        self.opened: dict[str, dict[int, int]] = defaultdict(dict)
        self.hours: dict[str, dict[int, int]] = defaultdict(dict)
        self.visits: dict[tuple[str, int], dict[int, int]] = defaultdict(dict)
        """For an actor and a day in the cycle, how many subjects were opened at each set of hours."""
        self.readers: dict[str, dict[int, int]] = defaultdict(dict)
        self.read_in_cycle: list[tuple[str, int]] = []
        self.bursts: dict[int, int] = {}
        for row in tallies:
            key = row["key"]
            for day, count, hours in zip(row["days"], row["counts"], row["hours"], strict=True):
                match row["part"]:
                    case "actor":
                        self.opened[key][day], self.hours[key][day] = count, hours
                    case "visits":
                        self.visits[key, day][hours] = count
                    case "subject":
                        self.readers[key][day] = count
                        if hours:
                            self.read_in_cycle.append((key, day))
                    case "burst":
                        self.bursts[day] = count
        self.history = {day for days in self.opened.values() for day in days if day < LOOK_BACK}
        """The days before the cycle on which anything was logged."""
        self.at_work = {actor for actor, _ in self.visits}
        self.busy = {day: self._busyness(day) for day in calendar.judged}

    def days_worked(self, actor: str) -> int:
        return sum(day < LOOK_BACK for day in self.opened[actor])

    def habit(self, actor: str, day: int) -> Habit | None:
        """The subjects opened on like days at work. Days away do not count, so a part-timer's habit is a full one."""
        counts, _ = self.calendar.like(day, self.opened[actor], LEAST_DAYS)
        return habit_of(counts) if len(counts) >= LEAST_DAYS else None

    def _busyness(self, day: int) -> float:
        """How many times their habit the median actor opened. A quiet day lowers nobody's bar."""
        ratios = [
            counts[day] / habit.usual
            for actor, counts in self.opened.items()
            if day in counts and (habit := self.habit(actor, day))
        ]
        return max(1.0, median(ratios)) if len(ratios) >= _LEAST_CROWD else 1.0
