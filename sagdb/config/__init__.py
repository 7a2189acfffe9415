"""`sagdb.toml`: its shape, and reading it."""

from sagdb.config.model import Config, CycleSettings, Party, Protect, Rule, TypeSpec, Watch
from sagdb.config.reader import from_document, parse, read, starter

__all__ = [
    "Config",
    "CycleSettings",
    "Party",
    "Protect",
    "Rule",
    "TypeSpec",
    "Watch",
    "from_document",
    "parse",
    "read",
    "starter",
]
