"""What deciding needs to know of a cycle, read once and kept."""

from dataclasses import dataclass

from sagdb.config import Config
from sagdb.db import cycles, history, settings
from sagdb.db.connection import Connection, Row
from sagdb.deciding.reach import Reach
from sagdb.game.decider import Decider
from sagdb.game.planner import Runner, run_now


@dataclass(frozen=True)
class Context:
    cycle: Row
    config: Config
    decider: Decider
    secret: bytes | None
    """None where nobody can be warned any more, so that no signal is drawn."""


def load_context(
    conn: Connection, cycle_id: int, version: int | None, runner: Runner = run_now, *, signals: bool = False
) -> Context:
    """The cycle's own settings and payoffs, with the rules and types of configuration `version`, and their reach."""
    cycle = cycles.find(conn, cycle_id)
    assert cycle is not None
    config = settings.load(conn, version).under(settings.load(conn, cycle["config_version"]))
    config = Reach(conn, config, cycle_id).config
    forecast = history.forecast(conn, config, cycle["period_starts_at"])
    began = max(cycle["starts_at"].timestamp(), settings.first_applied(conn).timestamp())
    decider = Decider(config.terms, forecast, runner, counting_from=cycles.position(cycle, began))
    return Context(cycle, config, decider, cycles.secret(conn, cycle_id) if signals else None)
