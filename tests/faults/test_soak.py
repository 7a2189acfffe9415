"""Clients and workers run while things break. `--soak-faults N` makes it longer."""

import random
import signal
import subprocess
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import psycopg

from sagdb import Gate, GateError
from tests.support import EXPORT, VIP, connect_plain, midday_zone, watching

FAULTS = ("kill a worker", "freeze a worker", "cut connections", "crash the server", "close the cycle", "kill a close")
EPOCH = datetime(2020, 1, 1, tzinfo=UTC)
LOGS = ("access_log", "later_log")
MOST_ACCESSES = 100_000


def client(site, seed, number, stop):
    """Returns what the database acknowledged: accesses by their tag, warnings, and responses."""
    chance, tags, warnings, responses = random.Random(f"{seed} {number}"), set(), set(), set()
    with Gate(site.dsn("app"), pool_size=1, timeout=30) as gate:
        for tag in range(number * MOST_ACCESSES, (number + 1) * MOST_ACCESSES):
            if stop.wait(0.005):
                break
            actor, subject = chance.randint(1, 12), chance.choice([VIP, *range(950, 1050)])
            try:
                if chance.random() < 0.25:
                    with connect_plain(site.dsn("app")) as conn:
                        row = [actor, subject, EPOCH + timedelta(seconds=tag)]
                        with conn.transaction():
                            conn.execute(f"INSERT INTO {chance.choice(LOGS)} VALUES (%s, %s, %s)", row)
                            # So that rows commit out of order.
                            time.sleep(chance.choice([0, 0, 0.02]))
                    tags.add(tag)
                    continue
                decision = gate.request(actor, subject, chance.choice(["read"] * 4 + ["export"]), {"tag": tag})
                tags.add(tag)
                if decision.outcome == "warn":
                    warnings.add(decision.ticket)
                    proceed = chance.random() < 0.7
                    if gate.respond(decision.ticket, proceed).outcome == ("allow" if proceed else "deny"):
                        responses.add((decision.ticket, proceed))
            except (GateError, psycopg.OperationalError):
                continue
    return tags, warnings, responses


def test_soak(own_site, pytestconfig):
    seed, count = pytestconfig.getoption("--soak-seed"), pytestconfig.getoption("--soak-faults")
    cycle = {"timezone": midday_zone(), "timeout": "200 ms", "budget": 15, "policy": "targeted", "quiet": "3 s"}
    cycle |= {"min_audit": 0.01, "max_warnings": 100}
    own_site.sql("CREATE TABLE later_log (LIKE access_log); GRANT INSERT ON later_log TO app")
    watch = watching("access_log", at="seen_at") + watching("later_log", at="seen_at", screen="later")
    site = own_site.configure(at=None, cycle=cycle, watch=watch, **EXPORT)
    chance, stop = random.Random(seed), threading.Event()
    quiet = {"stderr": subprocess.DEVNULL, "stdout": subprocess.DEVNULL}
    workers = [site.spawn("worker", **quiet) for _ in range(3)]
    faults = chance.sample(FAULTS * (count // len(FAULTS) + 1), count)

    def inject(fault):
        place = chance.randrange(len(workers))
        if fault == "kill a worker":
            workers[place].kill()
            workers[place].wait()
        elif fault == "freeze a worker":
            workers[place].send_signal(signal.SIGSTOP)
            time.sleep(0.3)
            workers[place].send_signal(signal.SIGCONT)
        elif fault == "cut connections":
            query = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename IN ('app', 'worker')"
            site.sql(query, role="postgres")
        elif fault == "crash the server":
            site.server.halt()
            site.server.start()
            site.reconnect()
        elif fault == "close the cycle":
            site.close()
        else:
            closer = site.spawn("close-cycle", "--now", dsn=site.dsn("auditor"), **quiet)
            time.sleep(chance.uniform(0.3, 0.9))
            closer.kill()
        # As a service manager would. One that started during a crash exits, by design.
        workers[:] = [w if w.poll() is None else site.spawn("worker", **quiet) for w in workers]

    with ThreadPoolExecutor(4) as pool:
        clients = [pool.submit(client, site, seed, number, stop) for number in range(4)]
        try:
            for fault in faults:
                time.sleep(chance.uniform(0.3, 0.9))
                inject(fault)
        finally:
            stop.set()
    tags, warnings, responses = (set().union(*parts) for parts in zip(*(c.result() for c in clients), strict=True))

    site.work()
    site.close()
    stored = site.sql(
        "SELECT coalesce((context ->> 'tag')::int, extract(epoch FROM at - %s)::int) FROM sagdb.accesses", EPOCH
    )
    assert len(tags) > 10 * count and tags <= {tag for (tag,) in stored}
    for log in LOGS:
        rows = Counter(site.sql(f"SELECT staff_id::text, patient_id::text, seen_at FROM {log}"))
        assert rows and rows == Counter(site.sql("SELECT actor, subject, at FROM sagdb.access WHERE origin ~ %s", log))
    assert warnings <= {ticket for (ticket,) in site.sql("SELECT ticket FROM sagdb.request")}
    assert responses <= set(site.sql("SELECT ticket, proceed FROM sagdb.response"))
    unalerted = """(SELECT actor, subject FROM sagdb.accesses WHERE actor::int <= 10 AND subject::int <= 1000
                    EXCEPT SELECT actor, subject COLLATE "default" FROM sagdb.alerts) pairs"""
    assert (site.count(unalerted), site.count("sagdb.queue"), site.one("SELECT unscreened FROM sagdb.health")) == (
        0,
        0,
        0,
    )
    hidden = """(SELECT actor, subject FROM sagdb.accesses WHERE action = 'export'
                 EXCEPT SELECT actor, subject COLLATE "default" FROM sagdb.alerts WHERE type = 'export') pairs"""
    assert site.count(hidden) == 0 < site.count("sagdb.alerts WHERE type = 'export'")
    site.check_invariants()
    assert site.problems() == []
    print(f"{dict(Counter(faults))}; {len(tags)} acknowledged accesses, {len(site.alerts())} alerts")
    print(f"{site.count('later_log')} rows screened later")
    print(f"{site.count('sagdb.seal')} cycles, {site.count('sagdb.answer WHERE timed_out')} timeouts")
