"""A checked configuration."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

from sagdb.config.cds_hooks import CdsHooks
from sagdb.config.feeds import Feed
from sagdb.config.follow_up import Step
from sagdb.config.mail import Mail
from sagdb.game import AlertType, Profile
from sagdb.game.limits import full_price, limits_for
from sagdb.game.planner import Terms
from sagdb.game.population import DOUBT, UNAWARE


@dataclass(frozen=True)
class CycleSettings:
    budget: float
    timezone: str
    length: timedelta | None
    """None stands for a calendar month."""
    reserve: float
    policy: str
    pacing: str
    refund_quits: bool
    timeout: timedelta
    on_timeout: str
    margin: float
    attacks: float
    rollback_threshold: float
    holidays: tuple[date, ...]
    weekend: tuple[int, ...]
    grace: timedelta
    starts: timedelta = timedelta(0)
    """Where a day begins, after midnight on the wall clock."""
    doubt: float = DOUBT
    unaware: float = UNAWARE
    min_audit: float = 0.0
    max_warnings: float | None = None
    quiet: timedelta | None = None
    cleared: timedelta | None = None
    notice_every: timedelta = timedelta(days=30)
    max_notices: int = 200
    review_within: timedelta | None = None
    even_share: float = 0.0

    @property
    def spendable(self) -> float:
        return self.budget * (1 - self.reserve)


@dataclass(frozen=True)
class Party:
    """Where the actors, or the subjects, are."""

    table: str
    key: str
    display: tuple[str, ...] = ()
    login: str | None = None
    several_rows: bool = False
    """Whether one person is meant to have many rows."""
    merged_into: str | None = None
    """Subjects only: the column with the key of the record that this one was merged into."""
    email: str | None = None
    manager_email: str | None = None


@dataclass(frozen=True)
class Rule:
    name: str
    when: str
    explain: str | None
    exempts: bool
    show: tuple[str, ...] | None = None
    """SQL for the values to keep with an alert. None stands for the default."""

    @property
    def path(self) -> str:
        return f"{'exemptions' if self.exempts else 'rules'}.{self.name}"


@dataclass(frozen=True)
class TypeSpec:
    payoffs: AlertType
    rules: tuple[str, ...]
    expected_alerts: float
    message: str
    guessed: bool = False
    """Whether the file gives no `expected_alerts`, so that it is an assumption."""
    notice: bool = False
    reach_given: bool = False
    """Whether the file gives `reach`, so that it is not learnt."""

    @property
    def name(self) -> str:
        return self.payoffs.name


@dataclass(frozen=True)
class Watch:
    table: str
    actor: str
    subject: str
    at: str | None
    action: str | None
    where: str | None
    on: tuple[str, ...]
    context: tuple[str, ...] = ()
    screen: str = "now"


@dataclass(frozen=True)
class Protect:
    table: str
    subject: str
    exempt_roles: tuple[str, ...] = ()
    returning: bool = False


@dataclass(frozen=True)
class Config:
    cycle: CycleSettings
    actors: Party
    subjects: Party
    rules: tuple[Rule, ...]
    exemptions: tuple[Rule, ...]
    types: tuple[TypeSpec, ...]
    profiles: tuple[Profile, ...]
    watches: tuple[Watch, ...]
    protects: tuple[Protect, ...]
    notify: bool
    document: dict[str, Any]
    """The file's content as JSON values: what `apply` stores."""
    mail: Mail | None = None
    follow_ups: tuple[Step, ...] = ()
    cds_hooks: CdsHooks | None = None
    feeds: tuple[Feed, ...] = ()

    @property
    def noticed(self) -> list[str]:
        """The types whose alerts give a notice if they cannot be warned."""
        return [spec.name for spec in self.types if spec.notice]

    @property
    def expected(self) -> list[float]:
        return [spec.expected_alerts for spec in self.types]

    @property
    def assumption(self) -> str | None:
        """In words, what was assumed for the types that give no `expected_alerts`."""
        guessed = [spec for spec in self.types if spec.guessed]
        if not guessed:
            return None
        return (
            f"expected_alerts is not set for {', '.join(spec.name for spec in guessed)}, so until a cycle has been "
            f"seen or imported, each is assumed to raise {guessed[0].expected_alerts:.3g} a cycle"
        )

    def shortfalls(self, expected: Sequence[float], budget: float) -> list[str]:
        """In words, where a floor or `max_warnings` does not fit these alerts and this budget."""
        cycle, types, found = self.cycle, self.terms.types, []
        floor = limits_for(types, expected, budget, cycle.min_audit, None).floor
        if floor < cycle.min_audit:
            found.append(
                f"min_audit = {cycle.min_audit:g} would take {cycle.min_audit * full_price(types, expected):.1f} "
                f"audits and there are {budget:.1f} to spend, so the floor is lowered to {floor:.2%} for every alert"
            )
        elif (least := self.terms.floored(expected).min_audit) * full_price(types, expected) > 0.501 * cycle.budget:
            setting = "min_audit" if least == cycle.min_audit else "even_share"
            found.append(
                f"the floor of {setting} = {getattr(cycle, setting):g} takes {least * full_price(types, expected):.1f} "
                f"audits, over half of the budget of {cycle.budget:g}, which leaves little for the grave types; "
                "even_share = 0.2 alone takes a fifth"
            )
        certain = sum(count for t, count in zip(types, expected, strict=True) if t.warn == "always")
        if cycle.max_warnings is not None and certain > cycle.max_warnings:
            found.append(
                f"the types that always warn come to {certain:.0f} warnings, over max_warnings = "
                f"{cycle.max_warnings:g}, so no other type is warned"
            )
        return found

    @property
    def terms(self) -> Terms:
        cycle = self.cycle
        return Terms(
            tuple(spec.payoffs for spec in self.types),
            cycle.policy,
            cycle.pacing,
            cycle.refund_quits,
            cycle.margin,
            cycle.attacks,
            cycle.rollback_threshold,
            self.profiles,
            cycle.doubt,
            cycle.unaware,
            cycle.min_audit,
            cycle.max_warnings,
            cycle.even_share * cycle.budget,
        )

    def with_cycle(self, **changes: Any) -> "Config":
        """The same with the `[cycle]` settings given; None leaves a setting as it is."""
        given = {key: value for key, value in changes.items() if value is not None}
        return replace(self, cycle=replace(self.cycle, **given))

    def under(self, opening: "Config") -> "Config":
        """These rules and types, in a cycle that keeps the settings and payoffs it opened with."""
        kept = {spec.name: spec for spec in opening.types}
        types = tuple(
            replace(
                spec,
                payoffs=replace(kept[spec.name].payoffs, warn=spec.payoffs.warn),
                expected_alerts=kept[spec.name].expected_alerts,
                guessed=kept[spec.name].guessed,
                reach_given=kept[spec.name].reach_given,
            )
            if spec.name in kept
            else spec
            for spec in self.types
        )
        names = {spec.name for spec in types}
        profiles = tuple(
            replace(profile, payoffs={name: p for name, p in profile.payoffs.items() if name in names})
            for profile in opening.profiles
        )
        return replace(self, cycle=opening.cycle, types=types, profiles=profiles)
