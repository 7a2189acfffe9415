"""An actor who opened far more subjects than their own habit and their peers'."""

from collections import defaultdict
from collections.abc import Iterator
from math import sqrt
from statistics import median

from sagdb.db.connection import Row
from sagdb.leads.activity import Activity
from sagdb.leads.days import LOOK_BACK
from sagdb.leads.scoring import LEAST_DAYS, THRESHOLD, Habit, Lead

LEAST_SUBJECTS = 15
PEERS, LEAST_PEERS = 10, 3
_BEYOND_BUSY_DAYS = 1.5


def candidates(activity: Activity) -> Iterator[tuple[str, int]]:
    """The actors and days that the actor's own habit does not explain."""
    for actor, day in activity.visits:
        count = activity.opened[actor][day] / activity.busy[day]
        if count < LEAST_SUBJECTS:
            continue
        own = activity.habit(actor, day)
        past = sorted(n for other, n in activity.opened[actor].items() if other < LOOK_BACK)
        # A weekly clinic is a habit too, although the median misses it. A single busy day excuses nothing.
        if own is None or (own.score(count) >= THRESHOLD and count >= _BEYOND_BUSY_DAYS * past[-2]):
            yield actor, day


def peers_of(activity: Activity, shared: list[Row]) -> dict[str, list[str]]:
    """Those with a habit who open the same subjects, allowing for how many subjects they open at all."""
    sizes = {
        actor: sum(n for day, n in counts.items() if day < LOOK_BACK)
        for actor, counts in activity.opened.items()
        if activity.days_worked(actor) >= LEAST_DAYS
    }
    ranked = defaultdict(list)
    for row in shared:
        if row["other"] in sizes:
            ranked[row["actor"]].append((-row["shared"] / sqrt(sizes[row["other"]]), row["other"]))
    return {actor: [other for _, other in sorted(others)[:PEERS]] for actor, others in ranked.items()}


def judge(activity: Activity, actor: str, day: int, peers: list[str]) -> Lead | None:
    own, count, busy = activity.habit(actor, day), activity.opened[actor][day], activity.busy[day]
    whom = f"the {len(peers)} colleagues with the most records in common"
    if len(peers) < LEAST_PEERS:
        peers, whom = [other for other in activity.opened if other != actor], "all other users"
    habits = [habit for peer in peers if (habit := activity.habit(peer, day))]
    if own:
        _, like = activity.calendar.like(day, activity.opened[actor], LEAST_DAYS)
        bars, against = [own], f"against their usual {own.usual:,.0f} on a {like}"
        if habits:
            bars.append(Habit(median(h.usual for h in habits), median(h.spread for h in habits)))
            against += f" and {bars[1].usual:,.0f} for {whom}"
    elif habits:
        # A newcomer's role is unknown, so it is taken to be the heaviest that is near.
        heaviest = max(habits, key=lambda habit: (habit.usual, habit.spread))
        bars = [heaviest]
        against = f"with no habit of their own yet, against a usual {heaviest.usual:,.0f} for the busiest of {whom}"
    else:
        return None
    crowd = f", on a day when most users opened {busy:.1f} times their usual number" if busy >= 1.2 else ""
    predicate = f"opened {count:,} patients' records on {activity.calendar.dates[day]}, {against}{crowd}."
    return Lead("volume", actor, day, min(bar.score(count / busy) for bar in bars), predicate)
