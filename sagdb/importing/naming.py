"""Turning the references in a column of actors or subjects into keys, or into values to look up."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import lru_cache

from sagdb.errors import InputError
from sagdb.files.reading import RowError
from sagdb.files.references import MARKS, Target, targets
from sagdb.importing.matching import KEY_MARK, Lookup

Find = Callable[[Lookup, Collection[str]], dict[str, list[str]]]

_OWN_TYPE = {"actor": "Practitioner", "subject": "Patient"}
_NEVER_STAFF = ("Patient/", "RelatedPerson/", "Device/", "Organization/")


@lru_cache(maxsize=4096)
def named(role: str, text: str) -> list[Target]:
    """Whom a cell names. A reference to another type of resource stays whole, so that it fits nobody's key."""
    found = targets(text) if MARKS.search(text) else []
    return [target for target in found if target.kind in ("", _OWN_TYPE[role])] or [Target("", text)]


class Naming:
    """How one column names people. `is_told` says that --actor-by or --subject-by was given."""

    def __init__(self, lookup: Lookup, is_told: bool, first: Collection[str], find: Find, force: bool) -> None:
        self._lookup, self._is_told, role = lookup, is_told, lookup.role
        self._systems: set[str] = set()
        self.has_keys = False
        """Whether a value was staged behind KEY_MARK."""
        # A host may keep whole references, or keys that look like them.
        self._verbatim = bool(find(lookup, [text for text in first if named(role, text) != [Target("", text)]]))
        people = [
            each for text in first if text for each in ([Target("", text)] if self._verbatim else named(role, text))
        ]
        self.bare = {each.value for each in people if not (each.is_id or each.system or is_other(each.value))}
        """The first values that do not say whether they are keys."""
        ids = {each.value for each in people if each.is_id}
        self._ids_are_keys = not lookup.direct
        if self._ids_are_keys and ids and not self.bare and not any(each.system for each in people):
            # The file has only ids, so the option may name the host's column of FHIR ids.
            there, as_keys = find(lookup, ids), find(replace(lookup, by=lookup.party.key), ids)
            if there and len(there) == len(as_keys) and there != as_keys and not force:
                raise InputError(
                    f"the {role}s' ids fit both {lookup.party.key.name} and {lookup.by.name}; leave out --{role}-by "
                    f"if they are keys, or give --force to look them up in {lookup.by.name}"
                )
            self._ids_are_keys = not there or len(there) < len(as_keys)

    def read(self, text: str, line: int) -> str:
        if self._verbatim:
            return text
        role, key = self._lookup.role, self._lookup.party.key.name
        target, *others = named(role, text)
        if others:
            raise RowError(f"line {line} names several {role}s in one cell")
        if target.system and not self._is_told:
            raise InputError(
                f"line {line} names the {role} by {target.value[:60]!r} ({target.system[:80]}), which is no id and may "
                f"be another's key; give --{role}-by COLUMN to look such values up, or --{role}-by {key} if they are "
                "keys"
            )
        if target.system and len(self._systems) < 5:
            self._systems.add(target.system[:80])
        if self._ids_are_keys and (target.is_id or is_other(text)):
            self.has_keys = True
            return KEY_MARK + target.value
        return target.value

    def sentences(self) -> list[str]:
        role, systems = self._lookup.role, ", ".join(sorted(self._systems))
        said = f"{role}s: identifiers of several kinds ({systems}) are all looked up in {self._lookup.by.name}"
        return [f"{said}; --exclude 'COLUMN=*KIND|*' leaves one kind out"] if len(self._systems) > 1 else []


def is_other(text: str) -> bool:
    """Whether an actor is by its type no member of staff, so that it is no fault if the host does not know it."""
    return text.startswith(_NEVER_STAFF)
