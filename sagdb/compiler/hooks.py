"""The expressions of [cds_hooks], which find the actor and the subject in an EHR's request."""

from sagdb.compiler.expressions import fault_in
from sagdb.compiler.rendering import condition, render
from sagdb.config import Config
from sagdb.db.connection import Connection
from sagdb.errors import ConfigError


def _keys(config: Config) -> dict[str, str | None]:
    """SQL for each key as text; for a JSON string, without the quotes."""
    hooks = config.cds_hooks
    given = {"actor": hooks and hooks.actor, "subject": hooks and hooks.subject}
    return {name: f"(to_jsonb({condition(text)}) #>> '{{}}')" if text else None for name, text in given.items()}


def refusals(conn: Connection, config: Config) -> list[ConfigError]:
    found = []
    for name, sql in _keys(config).items():
        texts = (getattr(config.cds_hooks, name), sql) if sql else ()
        if fault := next(
            filter(None, (fault_in(conn, "unnest(ARRAY[NULL::jsonb]) hook", text) for text in texts)), None
        ):
            found.append(ConfigError(f"cds_hooks.{name}: {fault}"))
    return found


def body(config: Config) -> str:
    return render("hook_keys", keys=list(_keys(config).values()))
