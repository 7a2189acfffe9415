"""The figures of docs/leads.md on synthetic staff: `python -m tests.leads.measure`."""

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


if __name__ == "__main__":
    quality()
