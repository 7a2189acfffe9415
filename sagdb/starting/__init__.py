"""`sagdb start`: a whole site on a folder of exports, in one process."""

from sagdb.starting.placing import Wishes
from sagdb.starting.running import serve
from sagdb.starting.site import Site, opened

__all__ = ["Site", "Wishes", "opened", "serve"]
