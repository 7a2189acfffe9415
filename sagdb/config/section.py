"""Typed access to one TOML table. Every error names the key at fault."""

import difflib
from collections.abc import Callable, Collection, Iterator
from datetime import timedelta
from typing import Any

from sagdb.durations import parse_duration
from sagdb.errors import ConfigError
from sagdb.game.model import GameError, require

REQUIRED: Any = object()


def suggestion(word: str, known: Collection[str]) -> str:
    close = difflib.get_close_matches(word, list(known), n=1)
    return f"did you mean {close[0]}?" if close else f"choose from {', '.join(known)}"


class Section:
    def __init__(self, path: str, values: object, keys: Collection[str] | None) -> None:
        """`keys` are the keys allowed, or None where the user chooses the names."""
        if not isinstance(values, dict):
            raise ConfigError(f"{path} must be a table, written [{path}]")
        self.path, self.values = path, values
        for key in values:
            if keys is not None and key not in keys:
                raise self.error(key, f"is not a setting; {suggestion(key, keys)}")

    def path_of(self, key: str) -> str:
        return f"{self.path}.{key}" if self.path else key

    def error(self, key: str, problem: str) -> ConfigError:
        return ConfigError(f"{self.path_of(key)} {problem}")

    def value(self, key: str, default: Any = REQUIRED) -> Any:
        if key not in self.values and default is REQUIRED:
            raise self.error(key, "is missing; add it")
        return self.values.get(key, default)

    def text(self, key: str, default: Any = REQUIRED) -> str:
        value = self.value(key, default)
        if not isinstance(value, str) or not value.strip() or "\0" in value:
            raise self.error(key, f"must be text in quotes, and not empty; it is {value!r}")
        return value

    def optional_text(self, key: str) -> str | None:
        return self.text(key) if key in self.values else None

    def texts(self, key: str, default: Any = REQUIRED) -> tuple[str, ...]:
        value = self.value(key, default)
        items = [value] if isinstance(value, str) else value
        if not isinstance(items, list | tuple) or not all(isinstance(i, str) and i for i in items):
            raise self.error(key, f'must be a list such as ["a", "b"], not {value!r}')
        return tuple(dict.fromkeys(items))

    def choice(self, key: str, options: Collection[str], default: str) -> str:
        value = self.text(key, default)
        if value not in options:
            raise self.error(key, f"cannot be {value!r}; choose from {', '.join(options)}")
        return value

    def flag(self, key: str, default: bool) -> bool:
        value = self.value(key, default)
        if not isinstance(value, bool):
            raise self.error(key, f"must be true or false, without quotes, not {value!r}")
        return value

    def number(self, key: str, holds: Callable[[float], bool], wanted: str, default: Any = REQUIRED) -> float:
        value = self.value(key, default)
        try:
            require(self.path_of(key), value, holds, wanted)
        except GameError as error:
            raise ConfigError(str(error)) from None
        return float(value)

    def duration(self, key: str, default: str, least: str, most: str) -> timedelta:
        text = self.value(key, default)
        value = parse_duration(text) if isinstance(text, str) else None
        low, high = parse_duration(least), parse_duration(most)
        assert low is not None and high is not None
        if value is None or not low <= value <= high:
            raise self.error(key, f'must be a duration from "{least}" to "{most}", not {text!r}')
        return value

    def table(self, key: str, keys: Collection[str] | None, default: Any = REQUIRED) -> "Section":
        return Section(self.path_of(key), self.value(key, default), keys)

    def named_tables(self, key: str, keys: Collection[str]) -> Iterator[tuple[str, "Section"]]:
        group = self.table(key, None, {})
        for name in group.values:
            if not name.strip() or len(name) > 200 or not name.isprintable():
                raise group.error(repr(name), "needs a name of 1 to 200 printable characters")
            yield name, group.table(name, keys)

    def table_list(self, key: str, keys: Collection[str]) -> Iterator["Section"]:
        entries = self.value(key, [])
        if not isinstance(entries, list):
            raise self.error(key, f"must be written with double brackets: [[{key}]]")
        for number, entry in enumerate(entries, start=1):
            yield Section(f"{key}[{number}]", entry, keys)
