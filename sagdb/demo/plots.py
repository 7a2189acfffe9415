"""Two misuses that match no rule, so that only a lead or a complaint brings them to light."""

import random

from sagdb.demo.hospital import Hospital, Person
from sagdb.demo.routine import Access, Routine

_NOON = 0.5
_PRYING_DAYS = (-9, -6, -4, -2, -1)


def _named(person: Person) -> str:
    return f"{person.first_name} {person.last_name}"


class Plots:
    """One of the day staff leafs through charts at night. Another keeps returning to a former partner's."""

    def __init__(self, hospital: Hospital, routine: Routine, seed: int) -> None:
        chance, self._routine = random.Random(f"{seed} plots"), routine
        by_day = [person for person in hospital.staff[1:] if routine.is_on_duty(person.key, _NOON)]
        self.night_reader, self.former_partner = chance.sample(by_day, 2)
        self.complainant = hospital.patients[routine.any_patient(chance) - 1]

    def accesses(self, day: int, chance: random.Random) -> list[Access]:
        """What they do on a day, counted from today."""
        found = []
        if day == -1:
            found += [
                Access(chance.uniform(1.5, 4) / 24, self.night_reader.key, self._routine.any_patient(chance))
                for _ in range(chance.randint(120, 150))
            ]
        if day in _PRYING_DAYS:
            found.append(Access(_NOON + chance.uniform(0, 1) / 24, self.former_partner.key, self.complainant.key))
        return found

    @property
    def hint(self) -> str:
        return (
            f"Start with the complaint of {_named(self.complainant)} against {_named(self.former_partner)}, "
            f"then the lead on {_named(self.night_reader)}. Yesterday's audits await your verdicts."
        )
