"""Errors that a user can mend. Each message gives the cause and the mend in one line."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")


class SagdbError(Exception):
    """The base of every error that sagdb raises on purpose."""


class ConfigError(SagdbError):
    """A configuration is wrong. The message starts with the key at fault."""

    key: str | None = None
    """That key, in an error that the file's reader found."""


class ConfigErrors(ConfigError):
    """A configuration is wrong in several ways. The message has a line for each."""

    def __init__(self, errors: Sequence[ConfigError]) -> None:
        super().__init__("\n".join(map(str, errors)))
        self.errors = list(errors)


class Problems(list[ConfigError]):
    """Gathers a configuration's errors, so that they can be reported together."""

    @contextmanager
    def caught(self) -> Iterator[None]:
        try:
            yield
        except ConfigError as error:
            self.extend(error.errors if isinstance(error, ConfigErrors) else [error])

    def attempt(self, work: Callable[..., T], *arguments: object) -> T | None:
        """The result of `work`, or None if it raised an error."""
        with self.caught():
            return work(*arguments)
        return None

    def refuse(self) -> None:
        """Raise all that was gathered, if anything was."""
        if self:
            raise self[0] if len(self) == 1 else ConfigErrors(self)


class InputError(SagdbError):
    """A file cannot be read as an access log or a list of alerts."""


class SchemaError(SagdbError):
    """The database does not hold the schema version that this program needs."""


class GateError(SagdbError):
    """The gate refused a call, or could not reach the database."""
