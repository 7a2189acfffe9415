"""`sagdb start`: a whole site on a folder of exports, in one process."""

from sagdb.starting.opening import opened
from sagdb.starting.placing import Wishes
from sagdb.starting.running import serve
from sagdb.starting.site import Site

__all__ = ["Site", "Wishes", "opened", "serve"]
