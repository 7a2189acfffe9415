"""Reading the evidence as of one moment, on one connection or on several side by side."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from queue import SimpleQueue
from typing import TypeVar

import psycopg
from psycopg import sql
from psycopg.conninfo import make_conninfo

from sagdb.db.connection import Connection, open_session, value
from sagdb.db.session import Session
from sagdb.errors import SagdbError

T = TypeVar("T")

# A pooler that has no server connection left keeps a client waiting, and says nothing.
_JOIN_SECONDS = 5


@contextmanager
def frozen(conn: Connection) -> Iterator[None]:
    """A read-only transaction with one snapshot.

    The log is locked before the snapshot is taken, because a dropped partition is gone for every snapshot.
    """
    with conn.transaction():
        conn.execute(
            """SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY; SET LOCAL timezone = 'UTC';
               SET LOCAL idle_in_transaction_session_timeout = 0; LOCK TABLE ONLY sagdb.access IN ACCESS SHARE MODE"""
        )
        yield


def _join(leader: Connection, snapshot: str, exits: ExitStack) -> Connection:
    """Another connection to the leader's server, in its snapshot."""
    info = leader.info
    address = make_conninfo(
        info.dsn, host=info.host, hostaddr=info.hostaddr or None, port=info.port, password=info.password or None
    )
    conn = exits.enter_context(closing(open_session(Session, address, check=False, patience=_JOIN_SECONDS)))
    exits.enter_context(frozen(conn))
    conn.execute(sql.SQL("SET TRANSACTION SNAPSHOT {}").format(snapshot))
    conn.patience = None
    return conn


def side_by_side(
    conn: Connection, tasks: Sequence[Callable[[Connection], T]], jobs: int, done: Callable[[T], object]
) -> None:
    """Run the tasks on `jobs` connections that share the snapshot of `conn`, which is `frozen`.

    `done` gets each result, in the tasks' order. Threads are enough, since the server does nearly all the work.
    """
    jobs = min(jobs, len(tasks))
    if jobs <= 1:
        for task in tasks:
            done(task(conn))
        return
    idle: SimpleQueue[Connection] = SimpleQueue()

    def run(task: Callable[[Connection], T]) -> T:
        taken = idle.get()
        try:
            return task(taken)
        finally:
            idle.put(taken)

    with ExitStack() as exits:
        snapshot = value(conn, "SELECT pg_catalog.pg_export_snapshot()")
        try:
            every = [conn, *(_join(conn, snapshot, exits) for _ in range(jobs - 1))]
        except psycopg.Error as error:
            cause = " ".join((error.diag.message_primary or str(error)).split())
            raise SagdbError(
                f"{jobs} jobs need {jobs} connections to one server at once, and one failed ({cause}); "
                "lower --jobs, or give a pooler more server connections"
            ) from None
        for each in every:
            each.execute("SET LOCAL max_parallel_workers_per_gather = 0")
            idle.put(each)
        pool = exits.enter_context(ThreadPoolExecutor(jobs))
        try:
            for result in pool.map(run, tasks):
                done(result)
        except BaseException:
            pool.shutdown(wait=False, cancel_futures=True)
            for each in every:
                with suppress(psycopg.Error):
                    each.cancel_safe(timeout=_JOIN_SECONDS)
            raise
