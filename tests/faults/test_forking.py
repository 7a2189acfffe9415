"""A gate that is used, and then inherited by other processes or event loops."""

import asyncio
import os
import signal
import subprocess
import sys

import pytest

from sagdb import AsyncGate
from tests.support import ORDINARY, ROOT

PROGRAM = """
import asyncio, ctypes, gc, os, sys, threading, time
import psycopg
from sagdb import AsyncGate, Gate

dsn, owner, kind, how = sys.argv[1:]
gate = (Gate if kind == "sync" else AsyncGate)(dsn, pool_size=1)
finish = (lambda result: result) if kind == "sync" else asyncio.run
# The C library's own fork runs none of Python's hooks, as under uWSGI.
fork = ctypes.PyDLL(None).fork if how == "bare" else os.fork

def ask(actor):
    assert finish(gate.request(actor, 1500, str(os.getpid()))).outcome == "allow"

ask(1)
if how == "busy":
    # The only turn is taken at the fork, by a thread that the children do not have.
    holder = psycopg.connect(owner)
    holder.execute("LOCK TABLE sagdb.access")
    busy = threading.Thread(target=ask, args=[1])
    busy.start()
    while not holder.execute("SELECT FROM pg_locks WHERE NOT granted").fetchall():
        time.sleep(0.01)
else:
    time.sleep(0.1)
children = []
for number, ending in enumerate(["use", "use and close", "close", "collect", "exit"], 2):
    if pid := fork():
        children.append(pid)
        continue
    for _ in range(20 * ("use" in ending)):
        ask(number)
    if "close" in ending:
        finish(gate.close())
    if ending == "collect":
        del gate
        gc.collect()
    sys.exit(0)
if how == "busy":
    holder.close()
    busy.join()
assert [os.waitpid(pid, 0)[1] for pid in children] == [0] * 5
ask(1)
"""


@pytest.mark.many_cases
@pytest.mark.parametrize("how", ["plain", "bare", "busy"])
@pytest.mark.parametrize("kind", ["sync", "async"])
def test_each_process_has_connections_of_its_own(site, kind, how):
    site.sql(
        """CREATE TABLE served (process text, backend integer);
           CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
               INSERT INTO public.served VALUES (NEW.action, pg_backend_pid()); RETURN NULL;
           END $$;
           CREATE TRIGGER note AFTER INSERT ON sagdb.access FOR EACH ROW EXECUTE FUNCTION note()"""
    )
    command = [sys.executable, "-c", PROGRAM, site.dsn("app"), site.dsn(), kind, how]
    with subprocess.Popen(command, cwd=ROOT, stderr=subprocess.PIPE, text=True, start_new_session=True) as parent:
        try:
            _, complaints = parent.communicate(timeout=20)
        except subprocess.TimeoutExpired:
            os.killpg(parent.pid, signal.SIGKILL)
            raise
    assert (parent.returncode, complaints) == (0, "")
    # Three processes asked, each on one backend: so the parent's connection outlived its children.
    counts = "SELECT count(DISTINCT process), count(DISTINCT backend), count(DISTINCT (process, backend)) FROM served"
    assert site.sql(counts) == [(3, 3, 3)]


def test_an_async_gate_moves_from_one_event_loop_to_the_next(site):
    gate = AsyncGate(site.dsn("app"), pool_size=2, timeout=5)

    async def visit():
        return {decision.outcome for decision in await asyncio.gather(*(gate.request(1, ORDINARY) for _ in range(8)))}

    assert [asyncio.run(visit()) for _ in range(3)] == [{"allow"}] * 3
    asyncio.run(gate.close())
    assert site.count("sagdb.accesses") == 24
