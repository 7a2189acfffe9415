"""A case, as the terminal shows it."""

from typing import Any

from sagdb import words
from sagdb.cases.case_file import MOST_ROWS, Case
from sagdb.commands.output import pairs, paragraphs, shown, table


def _nearby(accesses: list[dict[str, Any]], party: str) -> str:
    lines = [a | {party: words.named(a[party], a[f"{party}_name"])} for a in accesses]
    return table(lines, ("at", party, "action", "outcome")) if lines else ""


def case_text(case: Case) -> str:
    alert, opened = case.alert, case.alert["opened_by"]
    when = f"{shown(alert['raised_at'])}, in cycle {alert['cycle_id']}"
    head = {
        "Ticket": alert["ticket"],
        "Actor": words.named(alert["actor"], alert["actor_name"]),
        "Subject": words.named(alert["subject"], alert["subject_name"]),
        **({"Opened": when, "Reason": alert["reason"]} if opened else {"Raised": f"{when}, as {alert['type']}"}),
        "Draw": words.draw(alert),
        **({"Owner": alert["owner"]} if alert["owner"] else {}),
        **({"Retracted": words.retraction(alert)} if alert["retracted"] else {}),
    }
    why = "".join(
        paragraphs([rule["sentence"]], "  ")
        + paragraphs(
            (f"{words.label(label)}: {'(none)' if text is None else text}" for label, text in rule["values"]), "    "
        )
        for rule in case.rules
    )
    earlier = [
        a | {"subject": words.named(a["subject"], a["subject_name"]), "what_happened": words.happened(a)}
        for a in case.earlier
    ]
    history = [
        a | {"ticket": str(a["ticket"])[:8], "what_happened": a.get("reason") or words.happened(a)}
        for a in case.history
    ]
    left_out = paragraphs(filter(None, [words.accesses_left_out(case)]), "  ")
    cut = paragraphs([f"These are the latest {len(earlier)}."], "  ") if len(earlier) == MOST_ROWS else ""
    sections = {
        "Rules that match" if opened else "Why it was raised": why
        + paragraphs([*map(words.related, case.related), words.kept(alert)], "  ")
    }
    if not opened:
        responses = [f"{shown(r['logged_at'])}  {words.response(r)}" for r in case.responses]
        sections["The warning"] = paragraphs([words.warning(alert), *responses], "  ")
    if case.notices:
        sections["Notices, questions and replies"] = "".join(
            paragraphs([words.about_another(each, alert) + words.notice(each)], "  ")
            + paragraphs(map(words.reply, each["replies"]), "    ")
            for each in case.notices
        )
    sections |= {
        "Accesses by this actor to this subject": (table(case.accesses) if case.accesses else "") + left_out,
        "What the actor opened just before and after": _nearby(case.around, "subject"),
        "Who else opened this record, nearest in time and within 12 hours": _nearby(case.others, "actor"),
        "This pair's other alerts and cases": table(
            history, ("ticket", "raised_at", "type", "what_happened", "verdict")
        )
        if history
        else "",
        "The actor's earlier alerts": table(earlier, ("raised_at", "subject", "type", "what_happened", "verdict")) + cut
        if earlier
        else "",
        "Verdicts": table(case.verdicts) if case.verdicts else "",
    }
    if case.entries:
        sections["Notes and work so far"] = paragraphs(map(words.entry, case.entries), "  ")
    if case.steps:
        sections["Follow-up"] = table(case.steps, ("step", "due", "state", "explain"))
    return pairs(head) + "".join(
        f"\n{title}\n{body or paragraphs(['None.'], '  ')}" for title, body in sections.items()
    )
