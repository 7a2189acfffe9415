"""The privacy officer's console."""

from sagdb.console.app import create_app, create_team_app, run, run_team

__all__ = ["create_app", "create_team_app", "run", "run_team"]
