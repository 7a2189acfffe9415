"""What the log's tallies say about each actor and subject, day by day."""

from collections import Counter, defaultdict
from collections.abc import Iterable

from sagdb.db.connection import Row
from sagdb.leads.days import LOOK_BACK, Calendar
from sagdb.leads.scoring import LEAST_DAYS, Habit, habit_of, quantile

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
            key, days, counts, masks = row["key"], row["days"], row["counts"], row["hours"]
            match row["part"]:
                case "actor":
                    self.opened[key].update(zip(days, counts, strict=True))
                    self.hours[key].update(zip(days, masks, strict=True))
                case "visits":
                    for day, count, hours in zip(days, counts, masks, strict=True):
                        self.visits[key, day][hours] = count
                case "subject":
                    self.readers[key].update(zip(days, counts, strict=True))
                    self.read_in_cycle += [(key, day) for day, hours in zip(days, masks, strict=True) if hours]
                case "burst":
                    self.bursts.update(zip(days, counts, strict=True))
        self.past = {a: sorted([n for day, n in days.items() if day < LOOK_BACK]) for a, days in self.opened.items()}
        """The subjects that each actor opened on their days at work before the cycle, the fewest first."""
        busiest = [past[-1] for past in self.past.values() if len(past) >= LEAST_DAYS]
        self.heavy_day = quantile(busiest, 0.95) if busiest else None
        """The busiest day that only one in twenty of the actors with a habit has outdone."""
        self.history = {day for day in set[int]().union(*self.opened.values()) if day < LOOK_BACK}
        """The days before the cycle on which anything was logged."""
        self.at_work = {actor for actor, _ in self.visits}
        self.busy = {day: self._busyness(day) for day in calendar.judged}

    def look_closer(self, pairs: list[Row], actors: set[str], subjects: set[str]) -> None:
        """Put these people's own accesses in the place of the summary's. Other subjects are no longer judged."""
        visits: dict[tuple[str, int], Counter[int]] = defaultdict(Counter)
        readers: dict[str, Counter[int]] = defaultdict(Counter)
        for pair in pairs:
            if pair["actor"] in actors and pair["hours"]:
                visits[pair["actor"], pair["day"]][pair["hours"]] += 1
            if pair["subject"] in subjects:
                readers[pair["subject"]][pair["day"]] += 1
        self.visits.update(visits)
        self.readers.update(readers)
        self.read_in_cycle = list({(p["subject"], p["day"]) for p in pairs if p["subject"] in subjects and p["hours"]})

    def days_worked(self, actor: str) -> int:
        return len(self.past.get(actor, ()))

    def habit(self, actor: str, day: int) -> Habit | None:
        """The subjects opened on like days at work. Days away do not count, so a part-timer's habit is a full one."""
        counts, _ = self.calendar.like(day, self.opened[actor], LEAST_DAYS)
        return habit_of(counts) if len(counts) >= LEAST_DAYS else None

    def _busyness(self, day: int) -> float:
        """How many times their upper quartile the median actor opened. A quiet day lowers nobody's bar."""
        ratios = [
            counts[day] / quantile(self.past[actor], 0.75)
            for actor, counts in self.opened.items()
            if day in counts and self.days_worked(actor) >= LEAST_DAYS
        ]
        return max(1.0, quantile(ratios, 0.5)) if len(ratios) >= _LEAST_CROWD else 1.0
