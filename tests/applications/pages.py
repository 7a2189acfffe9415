"""Running the code that a page of the manual shows."""

import os
import re
import sys
from pathlib import Path

from tests.support import ROOT

EXAMPLES = ROOT / "examples"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.DOTALL)


def environment(site, **more):
    """Of a shell in which `sagdb`, `python` and `psql` are this checkout's and this server's."""
    path = os.pathsep.join([str(Path(sys.executable).parent), str(site.server.bindir), os.environ["PATH"]])
    where = {"PGHOST": str(site.server.directory), "PGPORT": "5432", "PGDATABASE": site.dbname}
    return os.environ | where | {"PATH": path, "PYTHONPATH": str(ROOT), "PYTHONDONTWRITEBYTECODE": "1"} | more
