"""Invented staff and patients, among whom alerts of any type can be arranged."""

import random
from importlib.resources import files
from typing import NamedTuple

from sagdb.db.connection import Connection

_FIRST = "Ada Ben Cleo Dev Edie Finn Gus Hana Ivo June Kit Lena Milo Nia Otto Pia Remy Sol Tess Uri Vera Wes"
_SYLLABLES = "bar cal dun fen gor hal jor kel lor mar nor pel quin ros tal ven wil yar zel"
_DEPARTMENTS = ("Cardiology", "Emergency", "Oncology", "Pediatrics", "Radiology", "Surgery")
_STREETS = ("Alder Street", "Birch Avenue", "Cedar Road", "Juniper Lane", "Willow Drive")


class Person(NamedTuple):
    key: int
    first_name: str
    last_name: str
    department: str | None
    address: str
    latitude: float | None
    longitude: float | None


class Hospital:
    """Ordinary patients share no name, address or neighbourhood with the staff, so they raise no alert."""

    def __init__(self, seed: int, staff: int, patients: int) -> None:
        self._random = random.Random(seed)
        self.staff = [self._person(key, employed=True) for key in range(1, staff + 1)]
        self.patients = [self._person(key, employed=False) for key in range(1, patients + 1)]
        self.ordinary_patients = patients
        self._vips: set[int] = set()

    def _person(self, key: int, *, employed: bool) -> Person:
        choose, ending = self._random.choice, ("by", "ford", "wick") if employed else ("ley", "ton", "more")
        name = "".join([*self._random.sample(_SYLLABLES.split(), 2), choose(ending)]).capitalize()
        number = 2 * self._random.randrange(1, 4000) + employed
        return Person(
            key,
            choose(_FIRST.split()),
            name,
            choose(_DEPARTMENTS) if employed else None,
            f"{number} {choose(_STREETS)}",
            self._random.uniform(36.0, 36.2) + (0 if employed else 0.25),
            self._random.uniform(-87.0, -86.6),
        )

    def add_related(self, rules: tuple[str, ...], actor: Person | None = None) -> tuple[int, int]:
        """A new patient who matches exactly these rules for one of the staff. Returns the two keys."""
        actor = actor or self._random.choice(self.staff)
        patient = self._person(len(self.patients) + 1, employed=False)
        if "same_last_name" in rules:
            patient = patient._replace(last_name=actor.last_name)
        if "coworker" in rules:
            patient = patient._replace(department=actor.department)
        if "same_address" in rules:
            # Unless they also count as neighbours, the address was never put on the map.
            patient = patient._replace(address=actor.address.replace("Street", "St."), latitude=None, longitude=None)
        if "neighbour" in rules:
            patient = patient._replace(latitude=(actor.latitude or 0) + 0.002, longitude=actor.longitude)
        if "vip" in rules:
            self._vips.add(patient.key)
        self.patients.append(patient)
        return actor.key, patient.key

    def are_strangers(self, actor: Person, subject: int) -> bool:
        """Whether the actor is sure to read this patient's chart without an alert."""
        patient = self.patients[subject - 1]
        return (
            subject not in self._vips
            and actor.last_name != patient.last_name
            and actor.department != patient.department
            and actor.address.split()[0] != patient.address.split()[0]
            and abs((actor.latitude or 0) - (patient.latitude or 0)) > 0.01
        )

    def create(self, conn: Connection) -> None:
        conn.execute(files("sagdb.demo").joinpath("hospital.sql").read_text(encoding="utf-8"))
        for table, people in (("staff", self.staff), ("patient", self.patients)):
            columns = ", ".join([f"{table}_id", *Person._fields[1:]])
            with conn.cursor().copy(f"COPY {table} ({columns}) FROM STDIN") as copy:
                for person in people:
                    copy.write_row(person)
        conn.execute("UPDATE patient SET is_vip = true WHERE patient_id = ANY (%s)", [list(self._vips)])
        conn.execute(
            """INSERT INTO chart SELECT patient_id, 'Seen for a routine check. Nothing of note.' FROM patient;
               ANALYZE staff, patient, chart"""
        )

    def log_ordinary(self, conn: Connection, count: int) -> None:
        """Write accesses that match no rule to the watched table, in one statement."""
        conn.execute(
            """INSERT INTO access_log (staff_id, patient_id, accessed_at)
               SELECT 1 + floor(random() * %s), 1 + floor(random() * %s), moment
               FROM sagdb.now() moment, generate_series(1, %s)""",
            [len(self.staff), self.ordinary_patients, count],
        )
