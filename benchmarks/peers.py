"""Beside two PostgreSQL job queues. They are optional: `pip install ".[bench]"`."""

import asyncio
import multiprocessing
import time
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from multiprocessing.connection import Connection
from typing import Any

import click
from psycopg.conninfo import conninfo_to_dict

from benchmarks.hospital import Hospital
from benchmarks.measuring import Result, in_turns, milliseconds, percentile
from sagdb import Gate
from sagdb.worker import Worker

_ROUND_TRIPS, _WARM_UP, _GAP_SECONDS = 1000, 50, 0.005
_BACKLOG = 50_000


def _installed(peer: str) -> bool:
    if find_spec(peer) is None:
        click.echo(f'skipped: {peer} is not installed; pip install ".[bench]"', err=True)
    return find_spec(peer) is not None


def _procrastinate_worker(dsn: str, pipe: Connection) -> None:
    import procrastinate

    async def started() -> None:
        pipe.send(time.monotonic())

    app = procrastinate.App(connector=procrastinate.PsycopgConnector(conninfo=dsn))
    app.task(name="started")(started)
    app.run_worker()


def latency(hospital: Hospital) -> Iterator[Result]:
    """Our whole round trip, against only the way there for Procrastinate. Both workers are processes."""
    if not _installed("procrastinate"):
        return
    import procrastinate

    with hospital.site(always_warn=True) as site, site.worker(), Gate(site.app_dsn) as gate:
        app = procrastinate.App(connector=procrastinate.SyncPsycopgConnector(conninfo=site.dsn))
        starts, pipe = multiprocessing.Pipe(duplex=False)
        peer = multiprocessing.get_context("spawn").Process(target=_procrastinate_worker, args=(site.dsn, pipe))
        ours, theirs = [], []
        with app.open():
            app.schema_manager.apply_schema()
            peer.start()
            try:
                for pair in site.namesakes(_WARM_UP + _ROUND_TRIPS):
                    ours.append(milliseconds(partial(gate.request, *pair)))
                    time.sleep(_GAP_SECONDS)
                    deferred = time.monotonic()
                    app.configure_task("started").defer()
                    if not starts.poll(30):
                        raise RuntimeError("Procrastinate's worker did not start the job")
                    theirs.append(1000 * (starts.recv() - deferred))
                    time.sleep(_GAP_SECONDS)
            finally:
                peer.kill()
        assert site.conn.execute("SELECT DISTINCT signal FROM sagdb.alerts").fetchall() == [("warn",)]
    for which, limit in ((50, 1), (99, None)):
        mine, peers = (percentile(times[_WARM_UP:], which) for times in (ours, theirs))
        yield Result(f"request to warning, p{which}", mine, "Procrastinate, to start", peers, "ms", at_most=limit)


async def _pgqueuer_rate(dsn: str, batch: int) -> float:
    import asyncpg
    from pgqueuer import AsyncpgDriver, Queries, QueueManager
    from pgqueuer.types import QueueExecutionMode

    where = conninfo_to_dict(dsn)
    conn = await asyncpg.connect(host=where["host"], user=where["user"], database=where["dbname"])
    queries = Queries(AsyncpgDriver(conn))
    await queries.install()
    await queries.enqueue(["noop"] * _BACKLOG, [None] * _BACKLOG, [0] * _BACKLOG)
    await conn.execute("ANALYZE pgqueuer")
    manager = QueueManager(queries)

    async def noop(_: Any) -> None:
        pass

    manager.entrypoint("noop")(noop)
    started = time.perf_counter()
    await manager.run(batch_size=batch, mode=QueueExecutionMode.drain)
    taken = time.perf_counter() - started
    assert await conn.fetchval("SELECT count(*) FROM pgqueuer") == 0
    await conn.close()
    return _BACKLOG / taken


def draining(hospital: Hospital) -> Iterator[Result]:
    if not _installed("pgqueuer"):
        return

    def ours() -> float:
        with hospital.site() as site:
            columns = [list(column) for column in zip(*site.namesakes(_BACKLOG), strict=True)]
            insert = "INSERT INTO watched_log (staff_id, patient_id) SELECT * FROM unnest(%s::int[], %s::int[])"
            site.conn.execute(insert, columns)
            started = time.perf_counter()
            assert Worker(site.dsn).run_once() == _BACKLOG
            return _BACKLOG / (time.perf_counter() - started)

    def theirs(batch: int) -> float:
        with hospital.site() as site:
            return asyncio.run(_pgqueuer_rate(site.dsn, batch))

    mine, *peers = in_turns(3, ours, partial(theirs, 10), partial(theirs, 1000))
    for batch, rate in zip(("its default 10", "1,000, like ours"), peers, strict=True):
        yield Result("draining 50,000 alerts", mine, f"PgQueuer, batches of {batch}", rate, "/s", at_least=1)
