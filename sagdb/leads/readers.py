"""A subject opened by far more people than usual."""

from collections.abc import Iterator

from sagdb.leads.activity import Activity
from sagdb.leads.scoring import LEAST_DAYS, Lead, habit_of
from sagdb.words import counted

LEAST_READERS = 8


def leads(activity: Activity) -> Iterator[Lead]:
    """An admission brings a burst of readers too, so a lead must also outdo a usual day's largest burst."""
    calendar = activity.calendar
    # On a day without a burst, no newly busy record had more than one reader.
    bursts = {day: activity.bursts.get(day, 1) for day in activity.history if day > min(activity.history)}
    for subject, day in activity.read_in_cycle:
        count = activity.readers[subject][day]
        if count < LEAST_READERS:
            continue
        largest, like = calendar.like(day, bursts, LEAST_DAYS)
        bars = [habit_of(largest, chance=False)]
        past, _ = calendar.like(day, activity.readers[subject], LEAST_DAYS)
        if len(past) >= LEAST_DAYS:
            bars.append(habit_of(past))
            own = f"against a usual {bars[1].usual:,.0f}"
        elif past:
            own = f"against at most {max(past):,} on the {counted(len(past), 'earlier day')} with any"
        else:
            own = f"against none on the {len(activity.history)} earlier days"
        predicate = (
            f"was opened by {count:,} people on {calendar.dates[day]}, {own}, "
            f"while the busiest newly active record of a usual {like} has {bars[0].usual:,.0f}."
        )
        yield Lead("readers", subject, day, min(bar.score(count / activity.busy[day]) for bar in bars), predicate)
