"""Alerts in words: each thing once, however many providers or readers it touches, remedy first."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

AlertName = Literal[
    "silent_reader",
    "silent_feed",
    "missing_policy",
    "stale_policy",
    "night_held",
    "night_failed",
    "broken_limit",
    "goal_out_of_reach",
]

_NAMES_SHOWN = 4
# The gate and the night's errors give the fact first, and then a clause that says what to do.
_REMEDY = re.compile(r"[.;] (?=(?i:add|check|correct|import|load|mend|please|raise|run|see|set) )")
_RAISE = re.compile(r"Raise (.+) or ease the limit\.")
# What is wrong, and what to do where no cause says.
_WORDS: dict[AlertName, tuple[str, str]] = {
    "silent_reader": ("Visits are not being timed by {}.", ""),
    "silent_feed": ("Records have stopped arriving.", ""),
    "night_failed": (
        "The nightly run failed for {}.",
        "Mend the fault below, then run `clinicloop nightly`.",
    ),
    "night_held": (
        "New booking plans were held back for {}.",
        "Correct what is named below, then run `clinicloop nightly`.",
    ),
    "missing_policy": ("The next open day has no booking plan for {}.", ""),
    "stale_policy": ("The booking plan is out of date for {}.", ""),
    "broken_limit": ("The booking plan in use breaks one of the clinic's limits for {}.", ""),
    "goal_out_of_reach": ("A goal is out of reach for {}.", ""),
}


class Cause(NamedTuple):
    fact: str
    remedy: str = ""

    @classmethod
    def of(cls, message: str) -> "Cause":
        fact, *remedy = _REMEDY.split(message, maxsplit=1)
        return cls(_sentence(fact), _sentence(remedy[0]) if remedy else "")


class Trouble(NamedTuple):
    """One alert of one reader or calendar."""

    name: AlertName
    subject: str
    shown_as: str
    """Empty where the clinic has only the one calendar, with no name of its own."""
    causes: Sequence[Cause]


class Notice(NamedTuple):
    name: AlertName
    subjects: list[str]
    remedy: str
    what: str
    facts: list[str]

    @property
    def text(self) -> str:
        return " ".join([self.remedy, self.what, *self.facts])


def notice(alike: Sequence[Trouble]) -> Notice:
    """For troubles of one name. A fact that holds for only some of them says for whom."""
    what, usual_remedy = _WORDS[alike[0].name]
    whose: defaultdict[str, dict[str, None]] = defaultdict(dict)
    for trouble in alike:
        for cause in trouble.causes:
            whose[cause.fact][trouble.shown_as] = None
    facts = [
        fact if len(names) == len(alike) else f"{_raised(_listed(names))}: {fact}"
        for fact, names in whose.items()
        if fact
    ]
    remedies = [cause.remedy for trouble in alike for cause in trouble.causes if cause.remedy]
    who = _listed(trouble.shown_as for trouble in alike)
    return Notice(
        alike[0].name,
        [trouble.subject for trouble in alike],
        _merged(remedies) or usual_remedy,
        what.format(who) if who else what.replace(" for {}", ""),
        facts,
    )


def notices(troubles: Sequence[Trouble]) -> list[Notice]:
    """One for each kind of trouble. What merely follows from another is told with that one."""
    raised = {(each.name, each.subject): each for each in troubles}
    by_name: defaultdict[AlertName, dict[str, Trouble]] = defaultdict(dict)
    for trouble in sorted(troubles, key=lambda each: list(_WORDS).index(each.name)):
        root = _root(trouble, raised)
        if root is None:
            by_name[trouble.name][trouble.subject] = trouble
        elif trouble.name == "missing_policy":
            told = by_name[root.name][root.subject]
            meanwhile = Cause("The next open day has no booking plan meanwhile.")
            by_name[root.name][root.subject] = told._replace(causes=[*told.causes, meanwhile])
    return [notice(list(alike.values())) for alike in by_name.values()]


def _root(trouble: Trouble, raised: dict[tuple[AlertName, str], Trouble]) -> Trouble | None:
    name, subject = trouble.name, trouble.subject
    night = raised.get(("night_failed", subject)) or raised.get(("night_held", subject))
    if name == "silent_reader":
        return raised.get(("silent_feed", ""))
    if name == "missing_policy":
        return night
    if name == "stale_policy":
        return night or raised.get(("missing_policy", subject))
    if name == "broken_limit" and night:
        remedies = {cause.remedy for cause in night.causes}
        return night if all(cause.remedy in remedies for cause in trouble.causes) else None
    return None


def _merged(remedies: Iterable[str]) -> str:
    distinct = {each: _RAISE.fullmatch(each) for each in remedies}
    said = [each for each, cost in distinct.items() if not cost]
    if costs := [f"`{cost[1]}`" for cost in distinct.values() if cost]:
        said.append(f"Raise {_listed(costs)} in clinic.toml, or ease the limit.")
    return " ".join(said)


def _listed(names: Iterable[str]) -> str:
    shown = list(names)
    if len(shown) > _NAMES_SHOWN:
        shown[_NAMES_SHOWN - 1 :] = [f"{len(shown) - _NAMES_SHOWN + 1} others"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def _raised(text: str) -> str:
    return text[:1].upper() + text[1:]


def _sentence(text: str) -> str:
    return _raised(text.strip().removesuffix(".")) + "."
