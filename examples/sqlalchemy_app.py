"""Open a protected chart from a SQLAlchemy application.

Usage: python sqlalchemy_app.py postgresql+psycopg://app@localhost/hospital STAFF_ID PATIENT_ID
"""

import sys

from sqlalchemy import Engine, create_engine, func, select
from sqlalchemy.orm import DeclarativeBase, Mapped, Session, mapped_column

from sagdb import Gate


class Base(DeclarativeBase):
    pass


class Chart(Base):
    __tablename__ = "chart"
    patient_id: Mapped[int] = mapped_column(primary_key=True)
    summary: Mapped[str]


def open_chart(engine: Engine, gate: Gate, staff_id: int, patient_id: int) -> str | None:
    # Ask before the transaction that reads: the gate commits on connections of its own.
    decision = gate.request(staff_id, patient_id)
    if decision.outcome == "warn":
        reason = input(f"{decision.message} Give a reason, or nothing to quit: ").strip()
        decision = gate.respond(decision.ticket, proceed=bool(reason), reason=reason or None)
    if decision.outcome != "allow":
        return None
    with Session(engine) as session, session.begin():
        session.execute(select(func.sagdb.act_as(staff_id)))
        chart = session.get(Chart, patient_id)
        return chart.summary if chart else None


if __name__ == "__main__":
    url, staff, patient = sys.argv[1:]
    database = create_engine(url)
    with Gate(database.url) as shared_gate:
        print(open_chart(database, shared_gate, int(staff), int(patient)) or "The chart stays closed.")
