"""A seeded hospital whose staff and patients vary as real ones do, and the leads to plant in it."""

import random
from datetime import UTC, datetime, timedelta

START = datetime(2030, 2, 4, tzinfo=UTC)  # A Monday.
# Of each ward's staff: the role, how many, and the subjects that one opens on a usual day.
ROLES = [("day", 4, 12), ("night", 2, 10), ("rotating", 4, 12), ("part-time", 2, 12), ("doctor", 2, 22)]
ROLES += [("clerk", 1, 70), ("light", 2, 3), ("new", 1, 14)]
STAFF = [(role, load) for role, count, load in ROLES for _ in range(count)]


def day_start(day):
    return START + timedelta(days=day)


def shift_start(rng, role, person, day):
    """The hour at which a shift begins, or None on a day away."""
    weekend = day % 7 >= 5
    if rng.random() < 0.06 or (role == "new" and day < 24 + person % 11):
        return None
    if role in ("clerk", "light"):
        return None if weekend else 8
    if role == "doctor":
        return 20 if rng.random() < 0.05 else None if weekend and rng.random() < 0.7 else 8
    if role == "part-time":
        return 7 if (day + person) % 7 in (0, 3) else None
    if (day + person) % 7 >= 5:
        return None
    if role == "rotating":
        return (7, 15, 23)[(day + person) // (7 if person % 2 else 14) % 3]
    return 23 if role == "night" else 15 if rng.random() < 0.02 else 7


def clean_log(seed, days, wards=3, busy_day=None):
    """Yields (actor, subject, at). Actors are numbered from 1, ward by ward in the order of STAFF."""
    rng = random.Random(seed)
    pace = [rng.lognormvariate(0, 0.25) for _ in range(wards * len(STAFF))]
    beds = [[rng.randrange(1, 500 * wards) for _ in range(24)] for _ in range(wards)]
    for day in range(days):
        mood = rng.lognormvariate(0, 0.08) * (0.75 if day % 7 >= 5 else 1) * (2.5 if day == busy_day else 1)
        shifts = {}
        for person in range(len(pace)):
            if (hour := shift_start(rng, STAFF[person % len(STAFF)][0], person, day)) is not None:
                shifts[person] = (hour + rng.gauss(0, 0.3), 8 + rng.expovariate(2))
        opened, everyone = [], list(shifts)
        for ward in beds:
            for bed in rng.sample(range(24), rng.randint(2, 6)):
                ward[bed] = rng.randrange(1, 500 * wards)
                burst = min(len(everyone), round(rng.lognormvariate(1.4, 0.4)))
                opened += [(person, ward[bed]) for person in rng.sample(everyone, burst)]
        for person, (hour, _) in shifts.items():
            role, load = STAFF[person % len(STAFF)]
            away = {"clerk": 0.85, "doctor": 0.4}.get(role, 0.1)
            for _ in range(round(load * pace[person] * mood * rng.lognormvariate(0, 0.25))):
                ward = beds[person // len(STAFF)]
                opened.append((person, rng.randrange(1, 500 * wards) if rng.random() < away else rng.choice(ward)))
            if role == "doctor" and hour < 12 and rng.random() < 0.1:  # A look from home in the evening.
                yield person + 1, rng.choice(beds[person // len(STAFF)]), day_start(day + rng.uniform(19, 22) / 24)
        for person, subject in opened:
            hour, length = shifts[person]
            yield person + 1, subject, day_start(day + (hour + rng.random() * length) / 24)


def planted(seed, day, wards=3):
    """The accesses of one lead of each kind, and each lead's kind and key."""
    rng = random.Random(seed)
    nurse = rng.randrange(wards) * len(STAFF) + rng.randint(1, 4)
    office = rng.randrange(wards) * len(STAFF) + rng.randint(15, 17)
    famous = 500 * wards + day

    def between(first, last):
        return day_start(day + rng.uniform(first, last) / 24)

    rows = [(nurse, subject, between(8, 14)) for subject in rng.sample(range(1, 500 * wards), 80)]
    rows += [(office, subject, between(1.5, 3)) for subject in rng.sample(range(1, 500 * wards), 6)]
    by_day = [n + 1 for n in range(wards * len(STAFF)) if STAFF[n % len(STAFF)][0] != "night"]
    rows += [(actor, famous, between(9, 14)) for actor in rng.sample(by_day, 45)]
    return rows, {("volume", str(nurse)), ("hours", str(office)), ("readers", str(famous))}


def store(site, rows, logged_at=None):
    columns = "actor, subject, at, logged_at, source, origin"
    with site.conn().cursor().copy(f"COPY sagdb.access ({columns}) FROM STDIN") as copy:
        for actor, subject, at in rows:
            copy.write_row((actor, subject, at, logged_at or at, "watch", "access_log"))


def run_until(site, day):
    site.set_clock(day_start(day))
    site.sql("SELECT sagdb.open_cycles()")


def keys(leads):
    return [(lead["kind"], lead["actor"] or lead["subject"]) for lead in leads]


def at(day, hour):
    return day_start(day) + timedelta(hours=hour)


def routine(days, actors=range(1, 13), each=5):
    """Everyone opens their own few records, one an hour from 09:00 UTC."""
    return [(a, a * 50 + n, at(day, 9 + n % 5)) for day in days for a in actors for n in range(each)]


def spree(actor, day, hour=10, count=60):
    return [(actor, 1000 + n, at(day, hour)) for n in range(count)]
