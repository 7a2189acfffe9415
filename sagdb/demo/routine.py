"""The staff's habits of hours and volume, and the ordinary accesses that follow from them."""

import random
from typing import NamedTuple

from sagdb.demo.hospital import Hospital, Person

_SHIFT_HOURS = 9
_SHIFT_STARTS = {7: 30, 8: 25, 9: 20, 14: 15, 22: 10}
_ACTIONS = ("read", "read", "read", "read", "update", "update", "print")


class Access(NamedTuple):
    at: float
    """The position in its day, from 0 to 1."""
    actor: int
    subject: int
    action: str = "read"


class Routine:
    """Each of the staff keeps one shift, and opens about as many charts every day."""

    def __init__(self, hospital: Hospital, seed: int) -> None:
        chance, self._hospital = random.Random(f"{seed} habits"), hospital
        starts = chance.choices(list(_SHIFT_STARTS), list(_SHIFT_STARTS.values()), k=len(hospital.staff))
        self._starts = {person.key: start for person, start in zip(hospital.staff, starts, strict=True)}
        self._volumes = {person.key: chance.uniform(8, 20) for person in hospital.staff}
        self._on_duty = [
            [person for person in hospital.staff if (hour - self._starts[person.key]) % 24 < _SHIFT_HOURS]
            for hour in range(24)
        ]

    def on_duty(self, at: float, chance: random.Random) -> Person:
        return chance.choice(self._on_duty[int(at * 24)])

    def is_on_duty(self, actor: int, at: float) -> bool:
        return (at * 24 - self._starts[actor]) % 24 < _SHIFT_HOURS

    def any_patient(self, chance: random.Random) -> int:
        return chance.randint(1, self._hospital.ordinary_patients)

    def rounds(self, chance: random.Random) -> list[Access]:
        """A day's accesses to patients who are nothing to the staff."""
        return [
            Access(
                (start + chance.uniform(0, _SHIFT_HOURS)) / 24 % 1,
                actor,
                self.any_patient(chance),
                chance.choice(_ACTIONS),
            )
            for actor, start in self._starts.items()
            for _ in range(round(self._volumes[actor] * chance.uniform(0.8, 1.2)))
        ]

    def care(self, subject: int, near: float, chance: random.Random) -> list[Access]:
        """What others do in the chart of a patient who is being treated then. None of it raises an alert."""
        times = [near + chance.uniform(-2, 2) / 24 for _ in range(chance.randrange(4))]
        carers = [(at, self.on_duty(at, chance)) for at in times if 0 <= at < 1]
        return [
            Access(at, carer.key, subject, chance.choice(_ACTIONS))
            for at, carer in carers
            if self._hospital.are_strangers(carer, subject)
        ]
