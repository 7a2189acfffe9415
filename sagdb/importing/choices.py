"""What the user can say about the files of an import, beyond how they are read."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from sagdb.files import BadRow


@dataclass(frozen=True)
class Choices:
    columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The file's own headers for actor, subject, at and action."""
    timezone: str | None = None
    date_order: str | None = None
    actor_by: str | None = None
    """The column of the actors' table that the file's values are in, if it is not the key."""
    subject_by: str | None = None
    keep: Sequence[str] = ()
    """The file's columns to store in each access's context."""
    include: Sequence[tuple[str, str]] = ()
    """Columns with values. A row is imported only if each of these columns has one of its values."""
    exclude: Sequence[tuple[str, str]] = ()
    """A row that has any of these values is left out."""
    force: bool = False
    """Whether to import a file in which no actor, or no subject, is known."""
    set_aside: Callable[[BadRow], object] | None = None
    """Takes each bad row, so that the rest can be imported. Without it, one bad row refuses the import."""
