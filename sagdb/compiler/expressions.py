"""The SQL that a configuration gives in place of a column, or as a condition: checking it, and finding its type."""

import re
from dataclasses import dataclass

import psycopg
from psycopg import errors

from sagdb.compiler.host import Column, Table, identifier
from sagdb.compiler.rendering import condition
from sagdb.db.connection import Connection, value
from sagdb.errors import ConfigError

_QUOTED = re.compile(r"""'(?:[^']|'')*'|"(?:[^"]|"")*"|--[^\n]*|/\*.*?\*/""", re.DOTALL)
_NAME = re.compile(r'\s*(\w+|"[^"]+")\s*')


def _says(text: str, words: str) -> bool:
    """Whether the SQL has one of these words, outside its strings, quoted names and comments."""
    return re.search(rf"(?<![\w.])({words})(?!\w)", _QUOTED.sub(" ", text), re.IGNORECASE) is not None


def has_subquery(text: str) -> bool:
    return _says(text, "select|table")


def depends_on_session(text: str) -> bool:
    return _says(text, r"(pg_catalog\.)?(session_user|system_user|current_setting|inet_client_\w+|pg_backend_pid)")


@dataclass(frozen=True)
class Expression(Column):
    """It stands wherever a column can. Its `name` is its SQL."""

    def __str__(self) -> str:
        return condition(self.name)


def row_of(table: Table) -> str:
    """A FROM clause with the table's columns under its name, which takes no privilege on it."""
    return f"unnest(ARRAY[NULL::{table}]) AS {identifier(table.name)}"


def _plan(conn: Connection, from_clause: str, text: str, test: str = "") -> psycopg.Error | None:
    """The error, unless `text` is exactly one expression that a WHERE after `from_clause` could hold."""
    select = f"SELECT FROM {from_clause}" if from_clause else "SELECT"
    try:
        with conn.transaction(force_rollback=True):
            # Binary mode admits a single statement, and no text can break out of both kinds of bracket.
            for wrapped in (condition(text), f"(ARRAY[\n{text}\n])[1]"):
                conn.execute(f"EXPLAIN {select} WHERE {wrapped}{test}", binary=True)
    except errors.LockNotAvailable:
        raise
    except psycopg.Error as error:
        if conn.broken:
            raise
        return error
    return None


def check_condition(conn: Connection, path: str, origin: str, text: str) -> None:
    """Refuse `text` unless it is exactly one boolean expression over the FROM clause `origin`."""
    if error := _plan(conn, origin, text):
        mend = error.diag.message_hint or "write one SQL condition that is true or false"
        raise ConfigError(f"{path}: {error.diag.message_primary}; {mend}")


def fault_in(conn: Connection, origin: str, text: str) -> str | None:
    """What is wrong with `text` as one value over the FROM clause `origin`, if anything is."""
    error = _plan(conn, origin, text, "::text IS NULL")
    if error is None:
        return None
    return f"{error.diag.message_primary}; {error.diag.message_hint or 'write one SQL expression'}"


def column_or_expression(conn: Connection, table: Table, text: str, path: str, *, many: bool = False) -> Column:
    """The column of that name if there is one, and else `text` as SQL over the table's row.

    With `many` it may return a set, which is taken as an array.
    """
    try:
        return table.column(text, path)
    except ConfigError as error:
        no_column = error
    from_clause = row_of(table)
    failure = _plan(conn, from_clause, text, " IS NULL")
    if many and isinstance(failure, errors.FeatureNotSupported):
        text = f"ARRAY(SELECT {condition(text)})"
        failure = _plan(conn, from_clause, text, " IS NULL")
    if failure and (_NAME.fullmatch(text) or re.fullmatch(r"[\w ]*", text)):
        raise no_column
    if failure:
        mend = failure.diag.message_hint or f"name a column of {table.label}, or write one SQL expression over them"
        raise ConfigError(f"{path}: {failure.diag.message_primary}; {mend}")
    if _says(text, "current_user|current_role") or text.strip().lower() == "user":
        raise ConfigError(f"{path}: current_user is sagdb's owner wherever this runs; write session_user")
    meant_for_the_row = has_subquery(text) and table.named_in(text) and not depends_on_session(text)
    if meant_for_the_row and not _plan(conn, "", text, " IS NULL"):
        raise ConfigError(
            f"{path}: every name in it belongs to the subquery's own tables, so it is the same for each row of "
            f"{table.label}; write that row's columns as {table.name}.COLUMN"
        )
    with conn.transaction(force_rollback=True):
        (result,) = conn.execute(f"SELECT {condition(text)} FROM {from_clause} LIMIT 0").description or []
    query = "SELECT ARRAY[typname, nspname] FROM pg_type t JOIN pg_namespace n ON n.oid = typnamespace WHERE t.oid = %s"
    return Expression(text, 0, *value(conn, query, [result.type_code]))


def columns_of(table: Table, found: Column) -> list[Column]:
    """The table's columns that a column or an expression may read."""
    return table.named_in(found.name) if isinstance(found, Expression) else [found]


def is_json(found: Column) -> bool:
    return found.type in ("json", "jsonb")


def is_array(found: Column) -> bool:
    return found.type.startswith("_")


def as_text(found: Column) -> str:
    """SQL for its value as text; for a JSON string, without the quotes."""
    return f"({found}::jsonb #>> '{{}}')" if is_json(found) else f"{found}::text"


def as_texts(found: Column) -> str:
    """SQL for the keys that it holds, as an array: NULL for NULL, and else the value or each of its elements."""
    if is_json(found) or found.type in ("_json", "_jsonb"):
        return f"sagdb.json_keys(to_jsonb({found}))"
    return f"{found}::text[]" if is_array(found) else f"nullif(ARRAY[{found}::text], '{{NULL}}')"
