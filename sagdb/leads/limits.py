"""What leads could not see in a cycle, in sentences."""

from collections.abc import Iterator
from datetime import datetime

from sagdb.db.connection import Row
from sagdb.leads.activity import Activity
from sagdb.leads.days import LATE, LOOK_BACK
from sagdb.leads.hours import LEAST_DAYS_WORKED
from sagdb.leads.scoring import LEAST_DAYS
from sagdb.words import counted

LEAST_HISTORY = 7


def unjudged(activity: Activity) -> dict[str, str]:
    """The kinds of lead that cannot be looked for, each with the reason."""
    reason = None
    if len(activity.history) < LEAST_HISTORY:
        reason = (
            f"there is too little history, with accesses on {len(activity.history)} of the {LOOK_BACK} days before "
            f"the cycle where {LEAST_HISTORY} are needed; `sagdb import` can add some"
        )
    elif not activity.visits:
        reason = "the log holds no access that is dated in this cycle"
    if reason:
        return dict.fromkeys(("volume", "hours", "readers"), reason)
    found = {}
    for kind, actors, least in (
        ("volume", activity.opened, LEAST_DAYS),
        ("hours", activity.at_work, LEAST_DAYS_WORKED),
    ):
        if all(activity.days_worked(actor) < least for actor in actors):
            found[kind] = f"there is too little history, since no user to go by was at work on {least} earlier days"
    return found


def notes(activity: Activity, blind: dict[str, str], left_out: Row, now: datetime) -> Iterator[str]:
    calendar, everyone = activity.calendar, counted(len(activity.at_work), "user")
    for reason in dict.fromkeys(blind.values()):
        yield f"Not judged ({', '.join(kind for kind in blind if blind[kind] == reason)}): {reason}."
    if left_out["outside"]:
        yield f"Accesses that arrived in this cycle and count at another time, by their date: {left_out['outside']:,}."
    if left_out.get("ahead"):
        yield f"Accesses left out because they are dated over a day after they arrived: {left_out['ahead']:,}."
    if left_out["keyless"]:
        yield f"Accesses left out for lack of an actor or a subject: {left_out['keyless']:,}."
    if now > calendar.span.logged_until:
        yield f"Accesses that arrived over {LATE.days} days after the cycle were not read."
    if "readers" in blind:
        return
    worked = [activity.days_worked(actor) for actor in activity.at_work]
    if "volume" not in blind and (new := sum(days < LEAST_DAYS for days in worked)):
        yield f"Volume was judged by their peers for {new:,} of {everyone}, who have under {LEAST_DAYS} earlier days."
    if "hours" not in blind and (new := sum(days < LEAST_DAYS_WORKED for days in worked)):
        yield f"Hours were not judged for {new:,} of {everyone}, who have under {LEAST_DAYS_WORKED} earlier days."
    for off in sorted({calendar.off[day] for day in calendar.judged}):
        if sum(calendar.off[day] == off for day in activity.history) < LEAST_DAYS:
            yield f"History has under {LEAST_DAYS} {'days off' if off else 'working days'}, so all days stood in."
    if silent := len(set(calendar.judged) - {day for _, day in activity.visits}):
        yield f"The log holds no access for {counted(silent, 'day')} of this cycle."
    if not calendar.whole:
        yield f"Counts for {calendar.dates[-1]} cover part of the day and face whole days, so a lead may show later."
