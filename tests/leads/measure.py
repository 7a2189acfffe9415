"""The figures of docs/leads.md: `python -m tests.leads.measure quality` or `speed`."""

import sys
import time
from collections import Counter
from contextlib import contextmanager

from sagdb.installation.migrate import migrate
from sagdb.leads import find_leads
from tests.leads.hospital import clean_log, day_start, keys, planted, run_until, store
from tests.support import HOST_SCHEMA, Site, create_roles, new_server


@contextmanager
def hospital():
    with new_server(fsync="off") as server:
        create_roles(server)
        with Site(server, "postgres") as site:
            migrate(site.dsn())
            site.sql(HOST_SCHEMA)
            yield site.configure(at=day_start(28))


def quality():
    false, hits, seeds = Counter(), Counter(), range(101, 106)
    for seed in seeds:
        with hospital() as site:
            store(site, clean_log(seed, 42, busy_day=30))
            run_until(site, 42)
            for cycle in range(1, 15):
                false.update(lead["kind"] for lead in find_leads(site.conn("auditor"), cycle).leads)
            # Latest first, so that no planted lead is in another's history.
            for day in range(41, 27, -1):
                rows, wanted = planted(seed * 100 + day, day)
                store(site, rows)
                top = keys(find_leads(site.conn("auditor"), day - 27).leads[:5])
                hits.update(kind for kind, key in wanted if (kind, key) in top)
    print(f"{14 * len(seeds)} days. False leads: {dict(false)}. Planted and in the top five: {dict(hits)}.")


def speed():
    """192,000 accesses a day by 2,000 actors, with each pair three times, and one actor on a spree."""
    with hospital() as site:
        site.sql("SELECT sagdb.make_partition(%s), sagdb.make_partition(%s)", day_start(0), day_start(28))
        site.sql(
            """INSERT INTO sagdb.access (logged_at, at, actor, subject, source, origin)
               SELECT at, at, n %% 2000, (n %% 200 * 500 + d * 10 + abs(hashint4(n %% 64000 + d * 64000)) %% 100),
                      'watch', 'access_log'
               FROM (SELECT i / 192000 AS d, i %% 192000 AS n, %s + i * interval '0.45 s' AS at
                     FROM generate_series(0, 29 * 192000 - 1) i) t""",
            day_start(0),
        )
        store(site, [(1, n, day_start(28.5)) for n in range(400)])
        site.sql("VACUUM ANALYZE sagdb.access")
        run_until(site, 29)
        for _ in range(2):
            began = time.perf_counter()
            found = find_leads(site.conn("auditor"))
            print(f"{time.perf_counter() - began:.1f} s, {keys(found.leads)}", flush=True)


if __name__ == "__main__":
    {"quality": quality, "speed": speed}[sys.argv[1]]()
