"""A database of its own for each test, copied from one that was set up once."""

import itertools
from contextlib import ExitStack, contextmanager

from tests.support import Site, connect_plain


class Copies(ExitStack):
    def __init__(self, server):
        super().__init__()
        self._server, self._numbers, self._prepared = server, itertools.count(), {}
        self._admin = self.enter_context(connect_plain(server.dsn()))

    @contextmanager
    def of(self, template, *steps):
        """A site in a copy of `template`, after `steps`. Each takes a site, and is run only for the first copy."""
        for step in steps:
            if (template, step) not in self._prepared:
                site = self.enter_context(self.of(template))
                with site:
                    step(site)
                self._prepared[template, step] = site.dbname
            template = self._prepared[template, step]
        name = f"copy_{next(self._numbers)}"
        self._admin.execute(f"CREATE DATABASE {name} TEMPLATE {template} OWNER owner")
        try:
            with Site(self._server, name, owned=False) as site:
                yield site
        finally:
            self._admin.execute(f"DROP DATABASE {name} WITH (FORCE)")
