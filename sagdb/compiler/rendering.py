"""Turning the templates in templates/ into SQL, and into functions of the schema."""

from typing import NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from sagdb.compiler.host import identifier, literal


def condition(text: str) -> str:
    """A user's SQL condition, on lines of its own so that a trailing comment ends with it."""
    return f"(\n{text}\n)"


_templates = Environment(
    loader=PackageLoader("sagdb.compiler"), undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
)
_templates.filters.update(identifier=identifier, literal=literal, condition=condition)


def render(template: str, **values: object) -> str:
    return _templates.get_template(f"{template}.sql").render(**values)


class Function(NamedTuple):
    """A compiled function of the schema."""

    signature: str
    statement: str


def function(signature: str, traits: str, body: str) -> Function:
    """Its body is a string, so the host's tables gain no dependency. `traits` start with its result."""
    return Function(signature, f"CREATE OR REPLACE FUNCTION {signature} {traits} AS {literal(body)}")
