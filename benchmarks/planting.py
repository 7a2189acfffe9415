"""How many planted leads are found in a real log, and how many false ones. The released code runs this as a script."""

import csv
import gzip
import json
import random
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

from sagdb.db import clock
from sagdb.db.connection import Connection, connect, rows
from sagdb.leads import find_leads

_Access = tuple[str, str, datetime]
_HISTORY, _CROWD = timedelta(days=28), 12


def _store(conn: Connection, accesses: list[_Access]) -> None:
    with conn.cursor().copy("COPY sagdb.access (actor, subject, at, logged_at, source, origin) FROM STDIN") as copy:
        for access in accesses:
            copy.write_row((*access, access[2], "watch", "real"))


def load(conn: Connection, path: Path) -> None:
    """Store a log of actor, subject and at, on its own wall clock, some whole weeks after the site's first cycle."""
    with gzip.open(path, "rt", newline="") as file:
        log = [
            (row["actor"], row["subject"], datetime.fromisoformat(row["at"]).replace(tzinfo=UTC))
            for row in csv.DictReader(file)
        ]
    first, last = min(at for *_, at in log), max(at for *_, at in log)
    shift = timedelta(weeks=(rows(conn, "SELECT sagdb.now()")[0]["now"] - first).days // 7 + 2)
    _store(conn, [(actor, subject, at + shift) for actor, subject, at in log])
    clock.set_clock(conn, last + shift + timedelta(days=1))
    conn.execute("SELECT sagdb.open_cycles(); ANALYZE sagdb.access")


def _plants(rng: random.Random, day: datetime, own: dict[str, list[datetime]]) -> Iterator[tuple[str, list[_Access]]]:
    """Each plant's name, and its accesses. Extra records are opened at the times at which the actor was at work."""
    for actor, times in own.items():
        for size in (150, 80):
            yield f"volume {size}", [(actor, f"planted {n}", rng.choice(times)) for n in range(size)]
        yield "hours 6", [(actor, f"planted {n}", day + timedelta(hours=rng.uniform(1.5, 3))) for n in range(6)]
    for _ in range(len(own) // _CROWD):
        yield f"readers {_CROWD}", [(a, "planted", rng.choice(own[a])) for a in rng.sample(sorted(own), _CROWD)]


def measure(conn: Connection, share: float) -> dict[str, Counter[str]]:
    """Judge each day that has full history, as it is and then with a `share` of the plants, one at a time."""
    rng, tally = random.Random(1), defaultdict[str, Counter[str]](Counter)
    days = """SELECT cycle_id, starts_at, ends_at FROM sagdb.cycle
              WHERE starts_at >= (SELECT date_trunc('day', min(at), 'UTC') + %s FROM sagdb.access) ORDER BY 1"""
    by_actor = """SELECT actor, array_agg(at ORDER BY at) FROM sagdb.access
                  WHERE at >= %(starts_at)s AND at < %(ends_at)s GROUP BY 1 ORDER BY 1"""
    for cycle in rows(conn, days, [_HISTORY]):
        own: dict[str, list[datetime]] = dict(conn.execute(by_actor, cycle).fetchall())
        tally["clean"]["days at work"] += len(own)
        tally["false"].update(lead["kind"] for lead in find_leads(conn, cycle["cycle_id"]).leads)
        for name, accesses in _plants(rng, cycle["starts_at"], own):
            kind = name.split()[0]
            if rng.random() < share:
                with conn.transaction(force_rollback=True):
                    _store(conn, accesses)
                    leads = find_leads(conn, cycle["cycle_id"]).leads
                found = {(lead["kind"], lead["actor"] or lead["subject"]) for lead in leads}
                tally["planted"][name] += 1
                tally["found"][name] += (kind, "planted" if kind == "readers" else accesses[0][0]) in found
    return tally


if __name__ == "__main__":
    with connect(sys.argv[1], check=False) as connection:
        print(json.dumps(measure(connection, float(sys.argv[2]))))
