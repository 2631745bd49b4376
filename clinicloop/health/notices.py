"""Alerts in words: each thing once, however many providers or readers it touches, remedy first."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

from clinicloop.common.messages import PLAIN, Message
from clinicloop.common.terminal import listed

AlertName = Literal[
    "doubtful_settings",
    "silent_reader",
    "silent_feed",
    "source_failed",
    "doubtful_file",
    "stale_source",
    "stale_records",
    "missing_policy",
    "stale_policy",
    "night_held",
    "night_failed",
    "broken_limit",
    "goal_out_of_reach",
]

_NAMES_SHOWN = 4
# Each alert's headline. One that comes earlier is told first.
_HEADLINES: dict[AlertName, str] = {
    "doubtful_settings": "The settings may not be in force as they were meant.",
    "silent_reader": "Visits are not being timed by {}.",
    "silent_feed": "Records have stopped arriving.",
    "source_failed": "The last sync of {} failed.",
    "doubtful_file": "The diary may be wrong after the last file from the source {}.",
    "stale_source": "The records from {} are out of date.",
    "stale_records": "The records are out of date.",
    "night_failed": "The nightly run failed for {}.",
    "night_held": "New booking plans were held back for {}.",
    "missing_policy": "The next open day has no booking plan for {}.",
    "stale_policy": "The booking plan is out of date for {}.",
    "broken_limit": "The booking plan in use breaks one of the clinic's limits for {}.",
    "goal_out_of_reach": "A goal is out of reach for {}.",
}
# For a night whose causes name no remedy of their own.
_USUAL_REMEDIES = {"night_failed": "mend_fault", "night_held": "correct_causes"}


class Trouble(NamedTuple):
    """One alert of one reader or calendar."""

    name: AlertName
    subject: str
    shown_as: str
    """Empty where the clinic has only the one calendar, with no name of its own."""
    causes: Sequence[Message]


class Notice(NamedTuple):
    """One alert as people read it, for all the readers or calendars that have it."""

    name: AlertName
    remedy: str
    what: str
    facts: list[str]

    @property
    def text(self) -> str:
        return " ".join([self.remedy, self.what, *self.facts])


def notice(alike: Sequence[Trouble]) -> Notice:
    """Words troubles of one name. A fact that holds for only some of them says for whom."""
    name = alike[0].name
    whose: defaultdict[str, dict[str, None]] = defaultdict(dict)
    for trouble in alike:
        for cause in trouble.causes:
            whose[cause.what(PLAIN)][trouble.shown_as] = None
    facts = [
        fact if len(names) == len(alike) else f"{_capitalised(_listed(names))}: {fact}"
        for fact, names in whose.items()
        if fact
    ]
    causes = [cause for trouble in alike for cause in trouble.causes if cause.remedy]
    remedy = _remedies(causes or [Message("", _USUAL_REMEDIES.get(name, ""))])
    who, what = _listed(trouble.shown_as for trouble in alike), _HEADLINES[name]
    return Notice(name, remedy, what.format(who) if who else what.replace(" for {}", ""), facts)


def notices(troubles: Sequence[Trouble]) -> list[Notice]:
    """A notice for each kind of trouble. What follows from another is told with that one."""
    raised = {(each.name, each.subject): each for each in troubles}
    by_name: defaultdict[AlertName, dict[str, Trouble]] = defaultdict(dict)
    for trouble in sorted(troubles, key=lambda each: list(_HEADLINES).index(each.name)):
        root = _root(trouble, raised)
        if root is None:
            by_name[trouble.name][trouble.subject] = trouble
        elif trouble.name == "missing_policy":
            told = by_name[root.name][root.subject]
            meanwhile = Message("no_policy_meanwhile")
            by_name[root.name][root.subject] = told._replace(causes=[*told.causes, meanwhile])
    return [notice(list(alike.values())) for alike in by_name.values()]


def _root(trouble: Trouble, raised: dict[tuple[AlertName, str], Trouble]) -> Trouble | None:
    """The trouble from which this one merely follows, if any."""
    name, subject = trouble.name, trouble.subject
    night = raised.get(("night_failed", subject)) or raised.get(("night_held", subject))
    if name == "silent_reader":
        return raised.get(("silent_feed", ""))
    if name == "stale_source":
        return raised.get(("source_failed", subject))
    if name == "missing_policy":
        return night
    if name == "stale_policy":
        return night or raised.get(("missing_policy", subject))
    if name == "broken_limit" and night:
        costs = {cause.facts.get("cost") for cause in night.causes}
        return night if all(cause.facts["cost"] in costs for cause in trouble.causes) else None
    return None


def _remedies(causes: Sequence[Message]) -> str:
    """Each distinct remedy once, with all the costs to raise in one sentence."""
    said = [each for each in causes if each.remedy != "raise_cost"]
    if costs := {f"`{each.facts['cost']}`": None for each in causes if each not in said}:
        said.append(Message("", "raise_costs", costs=_listed(costs)))
    return " ".join(dict.fromkeys(_capitalised(each.what_to_do(PLAIN)) for each in said))


def _listed(names: Iterable[str]) -> str:
    shown = list(names)
    if len(shown) > _NAMES_SHOWN:
        shown[_NAMES_SHOWN - 1 :] = [f"{len(shown) - _NAMES_SHOWN + 1} others"]
    return listed(shown)


def _capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
