"""A database of its own for each test, copied from one that was set up once."""

import itertools
import time
from contextlib import ExitStack, contextmanager

from tests.support import Site, connect_plain

_SESSIONS = "FROM pg_stat_get_activity(NULL) WHERE datid = (SELECT oid FROM pg_database WHERE datname = %s)"


class Copies(ExitStack):
    def __init__(self, server):
        super().__init__()
        self._server, self._numbers, self._prepared = server, itertools.count(), {}
        self._admin = self.enter_context(connect_plain(server.dsn()))
        # Up to 14 this is the only way. The later default writes every page to the WAL as well.
        self._strategy = "STRATEGY file_copy" if self._admin.info.server_version >= 150000 else ""

    @contextmanager
    def of(self, template, *steps):
        """A site in a copy of `template`, after `steps`. Each takes a site, and is run only for the first copy."""
        for step in steps:
            if (template, step) not in self._prepared:
                site = self.enter_context(self.of(template))
                with site:
                    step(site)
                self._await_exits(site.dbname)
                self._prepared[template, step] = site.dbname
            template = self._prepared[template, step]
        name = f"copy_{next(self._numbers)}"
        self._admin.execute(f"CREATE DATABASE {name} TEMPLATE {template} OWNER owner {self._strategy}")
        try:
            with Site(self._server, name, owned=False) as site:
                yield site
        finally:
            self._admin.execute(f"SELECT pg_terminate_backend(pid) {_SESSIONS}", [name])
            self._await_exits(name)
            self._admin.execute(f"DROP DATABASE {name} WITH (FORCE)")

    def _await_exits(self, name):
        """CREATE and DROP DATABASE sleep for 100 ms if they meet a session, even one that is just ending."""
        for _ in range(50):
            if not self._admin.execute(f"SELECT {_SESSIONS}", [name]).rowcount:
                return
            time.sleep(0.002)
