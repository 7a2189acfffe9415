"""The [cds_hooks] section."""

from dataclasses import dataclass

from sagdb.config.section import Section


@dataclass(frozen=True)
class CdsHooks:
    actor: str | None
    subject: str | None
    prefetch: tuple[tuple[str, str], ...]


def read_hooks(root: Section) -> CdsHooks | None:
    if "cds_hooks" not in root.values:
        return None
    section = root.table("cds_hooks", tuple(CdsHooks.__annotations__))
    prefetch = section.table("prefetch", None, {})
    templates = tuple((name, prefetch.text(name)) for name in prefetch.values)
    return CdsHooks(section.optional_text("actor"), section.optional_text("subject"), templates)
