"""TOML that was pasted from a word processor or a web page, with the spaces that those put in."""

import re
import tomllib
from typing import Any

from sagdb.errors import ConfigError

_ODD_SPACES = "\u00a0\u2002\u2003\u2007\u2009\u200b\u202f\u3000\ufeff"
_QUOTED_OR_ODD = re.compile(rf"""('[^']*'|"[^"]*"|(\$\w*\$).*?\2|--[^\n]*|/\*.*?\*/)|[{_ODD_SPACES}]""", re.DOTALL)
_SQL_KEYS = ("when", "where", "actor", "subject", "at", "action", "context", "display", "show")


def _spaced(value: Any, is_sql: bool = False) -> Any:
    """The value with plain spaces in its SQL, where PostgreSQL would take any other kind for part of a name."""
    if isinstance(value, dict):
        return {key: _spaced(each, key in _SQL_KEYS) for key, each in value.items()}
    if isinstance(value, list):
        return [_spaced(each, is_sql) for each in value]
    return _QUOTED_OR_ODD.sub(lambda found: found[1] or " ", value) if is_sql and isinstance(value, str) else value


def load_pasted(text: str) -> dict[str, Any]:
    """The document. A no-break space counts as a space, except in a text or an SQL string, where it is kept."""
    lines = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a").split("\n")
    while True:
        try:
            return dict(_spaced(tomllib.loads("\n".join(lines))))
        except RecursionError:
            raise ConfigError("the configuration is nested too deeply; write its tables side by side") from None
        except ValueError as error:
            place = re.search(r"line (\d+), column (\d+)\)$", str(error))
            row, column = (int(place[1]) - 1, int(place[2]) - 1) if place else (0, len(lines[0]))
            if lines[row][column : column + 1] not in tuple(_ODD_SPACES):
                hint = '; use straight quotes (")' if "“" in text or "”" in text else ""
                raise ConfigError(f"the configuration is not valid TOML: {error}{hint}") from None
            lines[row] = f"{lines[row][:column]} {lines[row][column + 1 :]}"
