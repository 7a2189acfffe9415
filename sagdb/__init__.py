"""sagdb decides whom to warn and which accesses to audit, from inside PostgreSQL."""

import sys
from typing import TYPE_CHECKING, Any

from sagdb import _released
from sagdb.errors import GateError, SagdbError

if TYPE_CHECKING:
    from sagdb.gate import AsyncGate, Decision, Gate

__all__ = ["AsyncGate", "Decision", "Gate", "GateError", "SagdbError"]

sys.meta_path.insert(0, _released.Finder)


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `sagdb.game` and `sagdb --help` need no database driver.
    if name in __all__:
        from sagdb import gate

        return getattr(gate, name)
    return _released.former_member(__name__, name)
