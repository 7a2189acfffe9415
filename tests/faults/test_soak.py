"""Clients, workers and a gateway run while things break. `--soak-faults N` makes it longer."""

import http.client
import json
import os
import random
import re
import signal
import subprocess
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, nullcontext, suppress
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from types import SimpleNamespace
from uuid import UUID

import psycopg
import pytest

from sagdb import Gate, GateError
from sagdb.gateway.cds import _hash
from sagdb.mail.sending import token_hash
from tests.gateway.ehr import ISSUER, TOKEN, Signer, jwks, view
from tests.mail.post import NOTICES, Post, add_addresses, token_in
from tests.support import EXPORT, VIP, connect_plain, eventually, free_port, merged, midday_zone, watching

FAULTS = ("kill a worker", "freeze a worker", "cut connections", "crash the server", "close the cycle", "kill a close")
FAULTS += ("stop the mail server", "defer mail", "kill the gateway")
# Recent, since an access over a week old gets no notice.
EPOCH = datetime.now(UTC).replace(microsecond=0) - timedelta(days=5)
LOGS = ("access_log", "later_log")
# A row of a watched log carries its tag as milliseconds after EPOCH.
MOST_ACCESSES = 10_000_000
FIRST_NEWCOMER = 100
# Each tenth of a long run must add to all of these.
WORK = {
    "gateway requests": "sagdb.access WHERE origin = 'app for portal'",
    "views": "sagdb.access WHERE source = 'cds'",
    "cards": "sagdb.notice WHERE kind = 'card'",
    "replies": "sagdb.reply",
    "notices sent": "sagdb.delivery WHERE kind = 'notice' AND outcome = 'sent'",
    "signals drawn": "sagdb.alert WHERE basis = 'drawn'",
}


class Staff:
    """Twelve regulars, and a newcomer for each fault.

    The regulars alone would soon give neither mail nor signals by chance: a person gets one mail in 12 hours, and a
    pair that has quit is always warned.
    """

    newcomer = FIRST_NEWCOMER

    def pick(self, chance):
        return self.newcomer if chance.random() < 0.2 else chance.randint(1, 12)


class Gateway:
    """A gateway's process, and calls to it that keep what it acknowledged. It can stand in for a `Gate`."""

    def __init__(self, site, keys):
        self.site, self.keys, self.signer, self.port = site, keys, Signer(), free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.statuses, self.tags, self.views, self.cards, self.replies = [], set(), Counter(), {}, set()
        keys.write_text(jwks(self.signer))

    def start(self):
        flags = ("--public-url", self.url, "--port", str(self.port), "--cds-issuer", f"{ISSUER}={self.keys}")
        env = os.environ | {"SAGDB_GATEWAY_TOKENS": f"portal:{TOKEN}"}
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self.process = self.site.spawn("gateway", *flags, dsn=self.site.dsn("app"), env=env, **streams)

    def wait(self):
        assert "listens" in self.process.stdout.readline()

    def kill(self):
        self.process.kill()
        self.process.communicate()

    def post(self, path, body):
        token = TOKEN if path.startswith("/v1") else self.signer.token(self.url + path)
        try:
            with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=30)) as conn:
                conn.request("POST", path, json.dumps(body), {"Authorization": f"Bearer {token}"})
                answer = conn.getresponse()
                self.statuses.append(answer.status)
                if answer.status == 200:
                    return json.load(answer)
        except (ConnectionError, http.client.HTTPException):
            time.sleep(0.05)
        raise GateError("the gateway did not acknowledge the call")

    def request(self, actor, subject, action, context):
        found = self.post("/v1/requests", {"actor": actor, "subject": subject, "action": action, "context": context})
        self.tags.add(context["tag"])
        return SimpleNamespace(outcome=found["outcome"], ticket=found["ticket"] and UUID(found["ticket"]))

    def respond(self, ticket, proceed):
        return SimpleNamespace(**self.post(f"/v1/requests/{ticket}/response", {"proceed": proceed}))


def ehr(gateway, seed, staff, stop):
    """Opens charts, and answers each card until that has been acknowledged twice."""
    chance, unsent = random.Random(f"{seed} ehr"), []
    while not stop.wait(0.02):
        with suppress(GateError):
            if unsent:
                item = {"card": unsent[-1], "outcome": "overridden", "overrideReason": {"userComment": unsent[-1]}}
                gateway.post("/cds-services/sagdb/feedback", {"feedback": [item]})
                gateway.replies.add(unsent.pop())
                continue
            actor, subject = staff.pick(chance), chance.randrange(900, 1050)
            cards = gateway.post("/cds-services/sagdb", view(actor, subject))["cards"]
            gateway.views[str(actor), str(subject)] += 1
            for card in cards:
                gateway.cards[card["uuid"]] = (str(actor), str(subject))
                unsent += [card["uuid"]] * 2


def client(site, seed, staff, number, stop, gateway=None):
    """Returns what the database acknowledged: accesses by their tag, warnings, and responses."""
    chance, tags, warnings, responses = random.Random(f"{seed} {number}"), set(), set(), set()
    with nullcontext(gateway) if gateway else Gate(site.dsn("app"), pool_size=1, timeout=30) as gate:
        for tag in range(number * MOST_ACCESSES, (number + 1) * MOST_ACCESSES):
            if stop.wait(0.03):
                break
            actor, subject = staff.pick(chance), chance.choice([VIP, *range(950, 1050)])
            try:
                if chance.random() < 0.25:
                    with connect_plain(site.dsn("app")) as conn:
                        # One patient for a newcomer, or notices would pile up behind that person's first mail.
                        row = [actor, subject if actor < FIRST_NEWCOMER else 1, EPOCH + timedelta(milliseconds=tag)]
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


@pytest.fixture
def post(monkeypatch):
    """A mail server that `post.exits` can stop."""
    post = Post()
    monkeypatch.setenv("SAGDB_SMTP", post.url)
    with ExitStack() as post.exits:
        post.exits.enter_context(post.running())
        yield post


def check_mail(site, post):
    """Each alert that could not be warned has its notice, each close its digest, and what was sent has arrived."""
    unwarned = "SELECT ticket FROM sagdb.alert WHERE type = 'family' AND signal = 'none' AND outcome = 'allow'"
    mailed, cards = (site.sql(f"SELECT ticket FROM sagdb.notice WHERE kind = '{kind}'") for kind in ("notice", "card"))
    assert len(set(mailed)) == len(mailed) > 0 and len(set(cards)) == len(cards)
    assert set(mailed) <= set(site.sql(unwarned)) <= {*mailed, *cards}
    outcomes = "sagdb.notice n LEFT JOIN sagdb.delivery USING (notice_id) WHERE n.kind = 'notice'"
    outcomes = dict(site.sql(f"SELECT outcome, count(*) FROM {outcomes} GROUP BY 1"))
    sent = "SELECT DISTINCT '<' || mail_id || '@hospital.example>', address FROM sagdb.delivery WHERE outcome = 'sent'"
    sent = site.sql(sent)
    print(f"{len(mailed)} notices: {outcomes}; {len(sent)} mails, and {len(post) - len(sent)} duplicates")
    assert {"sent"} <= outcomes.keys() <= {"sent", "withheld", "dropped"} and site.count("sagdb.outbox") == 0
    assert {(message["Message-ID"], message["To"]) for message in post} == set(sent)
    links = {(token_hash(token_in(message)),) for message in post if message["To"].startswith("staff")}
    assert links <= set(site.sql("SELECT token_hash FROM sagdb.link"))
    seals = re.findall(r"--seal (\w+)", "".join(message.get_content() for message in post))
    assert set(seals) == {seal for (seal,) in site.sql("SELECT seal FROM sagdb.seal")}
    assert site.sql("SELECT mail_waiting, mail_failed FROM sagdb.health") == [(0, 0)]


def check_gateway(site, gateway):
    """What it acknowledged is stored, under the name of who sent it."""
    assert set(gateway.statuses) <= {200, 503}
    asked = site.sql("SELECT (context ->> 'tag')::int FROM sagdb.accesses WHERE origin = 'app for portal'")
    assert gateway.tags and gateway.tags <= {tag for (tag,) in asked}
    viewed = site.sql("SELECT actor, subject FROM sagdb.accesses WHERE origin = %s", f"app for {ISSUER}")
    assert gateway.views <= Counter(viewed)
    linked = "sagdb.link JOIN sagdb.notice ON notice_id = ANY (notices) AND kind = 'card'"
    kept = {row[0]: row[1:] for row in site.sql(f"SELECT token_hash, actor, subject FROM {linked}")}
    assert gateway.cards == {card: kept.get(_hash(card)) for card in gateway.cards}
    replies = Counter(site.sql(f"SELECT token_hash, text FROM {linked} JOIN sagdb.reply USING (notice_id)"))
    assert {replies[_hash(card), card] for card in gateway.replies} == {1}
    print(f"gateway: {dict(Counter(gateway.statuses))}; {len(gateway.tags)} requests, {gateway.views.total()} views")
    print(f"{len(gateway.cards)} cards, {len(gateway.replies)} replies")


def check_people(site, newcomers):
    """The look-up by person agrees with the log, for a sample of people that spans the run."""
    columns = "at, actor, subject, action, source, origin"
    for party, sample in (("actor", newcomers[:: len(newcomers) // 20 + 1]), ("subject", (1, 900, 950))):
        keys = list(map(str, sample))
        logged = Counter(site.sql(f"SELECT {columns} FROM sagdb.accesses WHERE {party} = ANY (%s)", keys))
        assert logged and logged == Counter(site.sql(f"SELECT {columns} FROM sagdb.accesses_of(%s, %s)", party, keys))


@pytest.mark.slow
def test_soak(own_site, post, pytestconfig, tmp_path):
    seed, count = pytestconfig.getoption("--soak-seed"), pytestconfig.getoption("--soak-faults")
    cycle = {"timezone": midday_zone(), "timeout": "200 ms", "budget": 15, "policy": "targeted", "quiet": "3 s"}
    cycle |= {"min_audit": 0.01, "max_warnings": 100}
    gateway = Gateway(own_site, tmp_path / "jwks.json")
    gateway.start()
    own_site.sql("CREATE TABLE later_log (LIKE access_log); GRANT INSERT ON later_log TO app")
    watch = watching("access_log", at="seen_at") + watching("later_log", at="seen_at", screen="later")
    own_site.sql(
        "INSERT INTO staff SELECT %s::int + n, 'Smith' FROM generate_series(0, %s::int) n", FIRST_NEWCOMER, count
    )
    add_addresses(own_site)
    addresses = ["office@hospital.example", *(address for (address,) in own_site.sql("SELECT email FROM staff"))]
    site = own_site.configure(at=None, cycle=cycle, watch=watch, cds_hooks={}, **merged(EXPORT, NOTICES))
    chance, staff, stop = random.Random(seed), Staff(), threading.Event()
    quiet = {"stderr": subprocess.DEVNULL, "stdout": subprocess.DEVNULL}
    workers = [site.spawn("worker", **quiet) for _ in range(3)]
    gateway.wait()
    faults = chance.sample((FAULTS * count)[:count], count)

    def inject(fault):
        place = chance.randrange(len(workers))
        if fault == "kill a worker":
            workers[place].kill()
            workers[place].wait()
        elif fault == "kill the gateway":
            gateway.kill()
            gateway.start()
            # Otherwise, on a busy machine, it would still be starting during most of the other faults.
            gateway.wait()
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
        elif fault == "stop the mail server":
            post.exits.close()
            time.sleep(0.3)
            post.exits.enter_context(post.running())
        elif fault == "defer mail":
            post.answers = {} if post.answers else dict.fromkeys(addresses, "451 Later")
        elif fault == "close the cycle":
            site.close()
        else:
            cycles = site.count("sagdb.cycle")
            closer = site.spawn("close-cycle", "--now", dsn=site.dsn("auditor"), **quiet)
            # Once it has ended the cycle. By the clock alone, it would mostly be killed while Python starts.
            eventually(lambda: site.count("sagdb.cycle") > cycles or closer.poll() is not None)
            time.sleep(chance.uniform(0, 0.1))
            closer.kill()
            closer.wait()
        # As a service manager would. One that started during a crash exits, by design.
        workers[:] = [w if w.poll() is None else site.spawn("worker", **quiet) for w in workers]

    with ThreadPoolExecutor(6) as pool:
        clients = [pool.submit(client, site, seed, staff, number, stop) for number in range(4)]
        clients.append(pool.submit(client, site, seed, staff, 4, stop, gateway))
        hooks = pool.submit(ehr, gateway, seed, staff, stop)
        try:
            # So that even a short run has something of each kind to lose.
            eventually(lambda: gateway.tags and gateway.replies)
            began, totals = time.monotonic(), [dict.fromkeys(WORK, 0)]
            for number, fault in enumerate(faults, 1):
                time.sleep(chance.uniform(0.2, 0.6))
                inject(fault)
                staff.newcomer += 1
                if number % max(40, count // 10) == 0:
                    totals.append({name: site.count(rows) for name, rows in WORK.items()})
                    print(f"after {number} faults and {time.monotonic() - began:.0f} s: {totals[-1]}", flush=True)
            print(f"{count} faults in {time.monotonic() - began:.0f} s: {dict(Counter(faults))}")
            answered = gateway.statuses.count(200)
            eventually(lambda: gateway.statuses.count(200) > answered)
        finally:
            stop.set()
    tags, warnings, responses = (set().union(*parts) for parts in zip(*(c.result() for c in clients), strict=True))
    hooks.result()

    post.answers = {}
    for worker in workers:
        worker.kill()
    eventually(lambda: site.count("pg_stat_activity WHERE usename = 'worker'") == 0)
    site.work()
    site.close()
    print(f"{len(tags)} acknowledged accesses, {len(warnings)} warnings and {len(responses)} responses")
    print(f"{site.count('later_log')} rows screened later, {site.count('sagdb.alert')} alerts")
    print(f"{site.count('sagdb.seal')} cycles, {site.count('sagdb.answer WHERE timed_out')} timeouts")
    check_gateway(site, gateway)
    tag = "coalesce((context ->> 'tag')::int, (extract(epoch FROM at - %s) * 1000)::int)"
    stored = site.sql(f"SELECT {tag} FROM sagdb.accesses WHERE source <> 'cds'", EPOCH)
    assert len(tags) > 10 * count and tags <= {tag for (tag,) in stored}
    for log in LOGS:
        rows = Counter(site.sql(f"SELECT staff_id::text, patient_id::text, seen_at FROM {log}"))
        assert rows and rows == Counter(site.sql("SELECT actor, subject, at FROM sagdb.access WHERE origin ~ %s", log))
    assert warnings <= {ticket for (ticket,) in site.sql("SELECT ticket FROM sagdb.request")}
    assert responses <= set(site.sql("SELECT ticket, proceed FROM sagdb.response"))
    unalerted = """(SELECT actor, subject FROM sagdb.accesses WHERE actor NOT IN ('11', '12') AND subject::int <= 1000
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
    site.work()
    # So that the notices which wait behind a person's last mail go too.
    site.set_clock(datetime.now(UTC) + timedelta(hours=12))
    site.work()
    check_mail(site, post)
    check_people(site, range(FIRST_NEWCOMER, staff.newcomer + 1))
    assert all(after[name] > before[name] for before, after in pairwise(totals) for name in WORK)
