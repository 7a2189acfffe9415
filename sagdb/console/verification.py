"""A verification that runs in the background, while pages show how far it has come."""

import logging
import threading
from dataclasses import dataclass, field
from datetime import date, datetime

import psycopg

from sagdb.db.connection import Connection, describe
from sagdb.errors import SagdbError
from sagdb.sealing.verifying import Verified, verify


@dataclass
class Verification:
    began: datetime
    first: date | None
    last: date | None
    kept: tuple[str, ...]
    total: int = 0
    done: int = 0
    results: list[Verified] = field(default_factory=list)
    error: str | None = None
    finished: threading.Event = field(default_factory=threading.Event)

    def start(self, conn: Connection) -> None:
        """Verify on `conn`, and close it afterwards."""
        threading.Thread(target=self._run, args=[conn], daemon=True).start()

    def _begin(self, total: int) -> None:
        self.total = total

    def _advance(self) -> None:
        self.done += 1

    def _run(self, conn: Connection) -> None:
        try:
            self.results = verify(
                conn, None, self.kept, self._advance, first=self.first, last=self.last, begin=self._begin
            )
        except psycopg.Error as error:
            self.error = describe(error)
        except SagdbError as error:
            self.error = str(error)
        except Exception:
            logging.getLogger("sagdb.console").exception("a verification failed")
            self.error = "it failed unexpectedly; the console's log has the cause"
        finally:
            conn.close()
            self.finished.set()
