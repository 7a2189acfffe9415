"""The [types] and [profiles] of a configuration."""

from dataclasses import replace

from sagdb.config.model import Rule, TypeSpec
from sagdb.config.section import Section, suggestion
from sagdb.errors import ConfigError
from sagdb.game import AlertType, GameError, Profile
from sagdb.game.policies import check_profiles

DEFAULT_MESSAGE = "This access is logged and may be audited. Do you want to proceed?"
_ATTACKER = ("attacker_caught", "attacker_missed")
_PAYOFFS = ("auditor_caught", "auditor_missed", *_ATTACKER)
_OPTIONAL_PAYOFFS = ("audit_cost", "quit_probability", "quit_loss", "warn", "snoopers", "reach")

# The payoffs of the first, third, fifth and seventh of the paper's seven types. Never change them: a stored
# configuration names only its severity, and gets its payoffs from here each time it is read.
SEVERITIES = {
    "low": (100, -400, -2000, 400),
    "medium": (150, -600, -2500, 450),
    "high": (400, -1000, -3000, 650),
    "critical": (700, -2000, -6000, 800),
}
# Without `expected_alerts`, a site is taken to be like the paper's, which had about this many alerts for each audit.
_ALERTS_AN_AUDIT = 9


def _payoffs(name: str, section: Section) -> AlertType:
    payoffs = AlertType(name, *SEVERITIES[section.choice("severity", SEVERITIES, "low")])
    missing = [] if "severity" in section.values else [key for key in _PAYOFFS if key not in section.values]
    if missing:
        section.refuse(missing[0], f"is missing; give all four payoffs, or a severity: {', '.join(SEVERITIES)}")
    for key in (*_PAYOFFS, *_OPTIONAL_PAYOFFS):
        if key in section.values:
            try:
                payoffs = replace(payoffs, **{key: section.values[key]})
            except GameError as error:
                section.report(key, ConfigError(f"types.{error}"))
    return payoffs


def read_types(root: Section, rules: tuple[Rule, ...], budget: float) -> tuple[TypeSpec, ...]:
    known = [rule.name for rule in rules]
    if not known:
        root.refuse("rules", "is missing; add at least one [rules.NAME] with a `when`")
    keys = ("rules", "severity", *_PAYOFFS, *_OPTIONAL_PAYOFFS, "expected_alerts", "message", "notice")
    sections = list(root.named_tables("types", keys))
    specs: list[TypeSpec] = []
    for name, section in sections:
        members = tuple(sorted(section.texts("rules")))
        if not members:
            section.refuse("rules", "is empty; name at least one rule")
        for member in members:
            if known and member not in known:
                section.refuse("rules", f"names {member!r}, which is no rule; {suggestion(member, known)}")
        for twin in specs:
            if twin.rules == members:
                section.refuse("rules", f"are those of types.{twin.name}; remove one type")
        payoffs, guess = _payoffs(name, section), _ALERTS_AN_AUDIT * max(1.0, budget) / len(sections)
        expected = section.number("expected_alerts", lambda v: v >= 0, "zero or positive", guess)
        message = section.text("message", DEFAULT_MESSAGE)
        guessed, notice = "expected_alerts" not in section.values, section.flag("notice", False)
        specs.append(TypeSpec(payoffs, members, expected, message, guessed, notice, "reach" in section.values))
    for name in known:
        if all(spec.rules != (name,) for spec in specs):
            root.refuse(f"rules.{name}", f'has no type of its own; add [types.NAME] with rules = ["{name}"]')
    return tuple(specs)


def read_profiles(root: Section, types: tuple[TypeSpec, ...]) -> tuple[Profile, ...]:
    profiles, sections = [], list(root.named_tables("profiles", ("prior", "payoffs")))
    for name, section in sections:
        payoffs = {
            type_name: (
                entry.number("attacker_caught", lambda v: v < 0, "negative"),
                entry.number("attacker_missed", lambda v: v > 0, "positive"),
            )
            for type_name, entry in section.named_tables("payoffs", _ATTACKER)
        }
        prior = section.number("prior", lambda v: 0 < v <= 1, "above 0 and at most 1")
        if not any(str(problem).startswith(f"{section.path}.") for problem in root.problems or []):
            profiles.append(Profile(name, prior, payoffs))
    try:
        check_profiles([spec.payoffs for spec in types], profiles if len(profiles) == len(sections) else [])
    except GameError as error:
        root.report("profiles", ConfigError(str(error)))
    return tuple(profiles)
