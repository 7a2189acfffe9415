"""The privacy officer's console."""

from sagdb.console.app import create_app, run

__all__ = ["create_app", "run"]
