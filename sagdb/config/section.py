"""Typed access to one TOML table. Every error names the key at fault."""

import difflib
from collections.abc import Callable, Collection, Iterator
from datetime import timedelta
from typing import Any

from sagdb.durations import parse_duration
from sagdb.errors import ConfigError, Problems
from sagdb.game.model import GameError, require

REQUIRED: Any = object()
_ABSENT: Any = object()


def suggestion(word: str, known: Collection[str]) -> str:
    close = difflib.get_close_matches(word, list(known), n=1)
    return f"did you mean {close[0]}?" if close else f"choose from {', '.join(known)}"


class Section:
    def __init__(
        self, path: str, values: object, keys: Collection[str] | None, problems: Problems | None = None
    ) -> None:
        """`keys` are the keys allowed, or None where the user chooses the names.

        With `problems`, an error is added to them instead of being raised, and reading goes on with a stand-in.
        """
        self.path, self.problems = path, problems
        self.values: dict[str, Any] = values if isinstance(values, dict) else {}
        if not isinstance(values, dict):
            if values is not _ABSENT:
                self.report("", ConfigError(f"{path} must be a table, written [{path}]"))
            # The table itself is wrong or absent, so discard the errors about each of its missing keys.
            self.problems = Problems()
        for key in self.values:
            if keys is not None and key not in keys:
                self.refuse(key, f"is not a setting; {suggestion(key, keys)}")

    def path_of(self, key: str) -> str:
        return f"{self.path}.{key}" if self.path else key

    def error(self, key: str, problem: str) -> ConfigError:
        return ConfigError(f"{self.path_of(key)} {problem}")

    def report(self, key: str, error: ConfigError) -> None:
        """Only a key's first error is kept: the rest follow from it."""
        error.key = self.path_of(key).removesuffix(".")
        if self.problems is None:
            raise error
        if all(known.key != error.key for known in self.problems):
            self.problems.append(error)

    def refuse(self, key: str, problem: str) -> None:
        self.report(key, self.error(key, problem))

    def value(self, key: str, default: Any = REQUIRED) -> Any:
        if key not in self.values and default is REQUIRED:
            self.refuse(key, "is missing; add it")
            return _ABSENT
        return self.values.get(key, default)

    def text(self, key: str, default: Any = REQUIRED) -> str:
        value = self.value(key, default)
        if not isinstance(value, str) or not value.strip() or "\0" in value:
            self.refuse(key, f"must be text in quotes, and not empty; it is {value!r}")
            return default if isinstance(default, str) else ""
        return value

    def optional_text(self, key: str) -> str | None:
        return (self.text(key) or None) if key in self.values else None

    def texts(self, key: str, default: Any = REQUIRED) -> tuple[str, ...]:
        value = self.value(key, default)
        items = [value] if isinstance(value, str) else value
        if not isinstance(items, list | tuple) or not all(isinstance(i, str) and i and "\0" not in i for i in items):
            self.refuse(key, f'must be a list such as ["a", "b"], not {value!r}')
            return ()
        return tuple(dict.fromkeys(items))

    def choice(self, key: str, options: Collection[str], default: str) -> str:
        value = self.text(key, default)
        if value not in options:
            self.refuse(key, f"cannot be {value!r}; choose from {', '.join(options)}")
            return default
        return value

    def flag(self, key: str, default: bool) -> bool:
        value = self.value(key, default)
        if not isinstance(value, bool):
            self.refuse(key, f"must be true or false, without quotes, not {value!r}")
            return default
        return value

    def number(self, key: str, holds: Callable[[float], bool], wanted: str, default: Any = REQUIRED) -> float:
        value = self.value(key, default)
        try:
            require(self.path_of(key), value, holds, wanted)
        except GameError as error:
            self.report(key, ConfigError(str(error)))
            return 1.0 if default is REQUIRED else float(default)
        return float(value)

    def duration(self, key: str, default: str, least: str, most: str) -> timedelta:
        text = self.value(key, default)
        value = parse_duration(text) if isinstance(text, str) else None
        low, high = parse_duration(least), parse_duration(most)
        assert low is not None and high is not None
        if value is None or not low <= value <= high:
            self.refuse(key, f'must be a duration from "{least}" to "{most}", not {text!r}')
            return low
        return value

    def table(self, key: str, keys: Collection[str] | None, default: Any = REQUIRED) -> "Section":
        return Section(self.path_of(key), self.value(key, default), keys, self.problems)

    def named_tables(self, key: str, keys: Collection[str]) -> Iterator[tuple[str, "Section"]]:
        group = self.table(key, None, {})
        for name in group.values:
            if not name.strip() or len(name) > 200 or not name.isprintable():
                group.refuse(repr(name), "needs a name of 1 to 200 printable characters")
            else:
                yield name, group.table(name, keys)

    def table_list(self, key: str, keys: Collection[str]) -> Iterator["Section"]:
        entries = self.value(key, [])
        if not isinstance(entries, list):
            self.refuse(key, f"must be written with double brackets: [[{key}]]")
            return
        for number, entry in enumerate(entries, start=1):
            yield Section(f"{key}[{number}]", entry, keys, self.problems)
