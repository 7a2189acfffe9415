"""A site on Debian's PostgreSQL 15, which has extensions and translations that the embedded one lacks."""

from contextlib import contextmanager
from pathlib import Path

import pytest

from sagdb.embedded import Server
from sagdb.installation.migrate import migrate
from tests.support import HOST_SCHEMA, Site, create_roles

BINDIR = Path("/usr/lib/postgresql/15/bin")


@contextmanager
def debian_site(needed, **settings):
    if not Path("/usr/share", needed).exists():
        pytest.skip(f"Debian's PostgreSQL 15 with {needed} is not installed")
    with Server(BINDIR, {"fsync": "off", **settings}) as server:
        create_roles(server)
        with Site(server, "postgres") as site:
            migrate(site.dsn())
            site.sql(HOST_SCHEMA)
            yield site
