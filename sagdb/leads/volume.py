"""An actor who opened far more subjects than on their busiest day.

Real days at work swing between one record and eighty, so a deviation around the median would excuse any number.
"""

from collections import defaultdict
from collections.abc import Iterator
from math import sqrt
from statistics import median

from sagdb.db.connection import Row
from sagdb.leads.activity import Activity
from sagdb.leads.scoring import LEAST_DAYS, THRESHOLD, Lead
from sagdb.words import counted

LEAST_SUBJECTS = 20
"""The margin that even the lightest reader is given."""
PEERS, LEAST_PEERS = 10, 1
_LEAST_LEFT = 6


def _score(count: float, busiest: float, days: int) -> float:
    """The fewer the days, the likelier it is that an ordinary day outdoes them all, so the wider is the margin."""
    margin = (LEAST_SUBJECTS + busiest / 4) * (1 + 3 / max(days, LEAST_DAYS))
    return THRESHOLD * (count - busiest) / margin


def _ordinary(past: list[int]) -> list[int]:
    """Without the one or two days that would be leads themselves. Three are a habit, such as a weekly clinic."""
    for left in (len(past) - 2, len(past) - 1):
        if left >= _LEAST_LEFT and _score(past[left], past[left - 1], left) >= THRESHOLD:
            return past[:left]
    return past


def candidates(activity: Activity) -> Iterator[tuple[str, int]]:
    """The actors and days that the actor's own history does not explain."""
    for actor, day in activity.visits:
        past = _ordinary(activity.past[actor])
        if _score(activity.opened[actor][day] / activity.busy[day], past[-1] if past else 0, len(past)) >= THRESHOLD:
            yield actor, day


def peers_of(activity: Activity, shared: list[Row]) -> dict[str, list[str]]:
    """Those with a habit who open the same subjects, allowing for how many subjects they open at all."""
    ranked = defaultdict(list)
    for row in shared:
        if activity.days_worked(row["other"]) >= LEAST_DAYS:
            ranked[row["actor"]].append((-row["shared"] / sqrt(sum(activity.past[row["other"]])), row["other"]))
    return {actor: [other for _, other in sorted(others)[:PEERS]] for actor, others in ranked.items()}


def judge(activity: Activity, actor: str, day: int, peers: list[str]) -> Lead | None:
    """Peers count only for a newcomer."""
    count, busy, past = activity.opened[actor][day], activity.busy[day], _ordinary(activity.past[actor])
    busiest: float = max(past, default=0)
    if len(past) >= LEAST_DAYS:
        against = f"against their usual {median(past):,.0f} and at most {busiest:,} on {len(past)} earlier days"
        if sprees := activity.past[actor][len(past) :]:
            against += f", apart from {counted(len(sprees), 'day')} with {' and '.join(f'{n:,}' for n in sprees)}"
    else:
        if len(peers) >= LEAST_PEERS:
            whom = f"the {counted(len(peers), 'colleague')} with the most records in common"
            theirs = median(_ordinary(activity.past[peer])[-1] for peer in peers)
        elif (heavy := activity.heavy_day) is not None:
            whom, theirs = "the heavier users", heavy
        else:
            return None
        busiest = max(busiest, theirs)
        against = f"with no habit of their own yet, against a usual {theirs:,.0f} on the busiest day of {whom}"
    crowd = f", on a day when most users opened {busy:.1f} times as many as on a busy day" if busy >= 1.2 else ""
    predicate = f"opened {count:,} patients' records on {activity.calendar.dates[day]}, {against}{crowd}."
    return Lead("volume", actor, day, _score(count / busy, busiest, len(past)), predicate)
