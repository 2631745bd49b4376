"""A clinic's results in words, for the command and the page alike."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from clinicloop.common.terminal import counted, listed
from clinicloop.planning.gains import gain_in_words, price_text, score_note
from clinicloop.results.following import Following
from clinicloop.results.pilot import LEAST_WEEKS_BEFORE, LEAST_WEEKS_SINCE, MOST_WEEKS_AHEAD
from clinicloop.results.report import Results
from clinicloop.settings.clinic import Settings

WAYS = {
    "live": "live advice",
    "openings": "the list of openings",
    "slots": "the list of Slots",
    "template": "the template",
}
_LEAST_FOLLOWED = 0.2  # for a change to be put down to the advice
_FIELDS = {
    "wanted_from": "the first day wanted",
    "revenue": "each visit's revenue",
    "usual_calendar": "the usual provider",
}


class Form(NamedTuple):
    title: str
    unit: Literal["", " min", " days", "%", "money"]
    more_is_better: bool = False

    def text(self, value: float, settings: Settings, *, signed: bool = False) -> str:
        if self.unit == "money":
            return settings.money.amount(value, signed=signed)
        shown = value * (100 if self.unit == "%" else 1) + 0.0  # never -0.0
        unit = " points" if signed and self.unit == "%" else self.unit
        return f"{shown:{'+' * bool(signed and shown)},.1f}{unit}"


FORMS = {
    "patients_seen": Form("Patients seen a day", "", True),
    "revenue": Form("Revenue a day", "money", True),
    "wait_minutes": Form("Wait to be seen", " min"),
    "overtime_minutes": Form("Overtime a day", " min"),
    "days_to_visit": Form("Days to an appointment", " days"),
    "no_show_rate": Form("No-shows", "%"),
    "score": Form("Score a day", "money", True),
}


class Row(NamedTuple):
    """A measure's line of the table. A figure that is not known is empty."""

    name: str
    title: str
    before: str
    since: str
    change: str
    interval: str
    verdict: Literal["Better", "Worse", "Within chance", "Too early", "Not recorded"]


def rows(results: Results, settings: Settings) -> Iterator[Row]:
    for name, (before, since, effect) in results.changes.items():
        form = FORMS[name]
        levels = ["" if each is None else form.text(each, settings) for each in (before, since)]
        row = Row(name, form.title, levels[0], levels[1], "", "", "Too early")
        if effect is None:
            yield row._replace(verdict="Not recorded") if before is None else row
            continue
        change, low, high = (
            form.text(effect.value + side * effect.margin, settings, signed=True)
            for side in (0, -1, 1)
        )
        low = low if form.unit == "money" else low.split()[0]
        row = row._replace(change=change, interval=f"{low} to {high}", verdict="Within chance")
        if effect.is_beyond_chance():
            is_better = (effect.value > 0) == form.more_is_better
            row = row._replace(verdict="Better" if is_better else "Worse")
        yield row


def headline(results: Results, settings: Settings) -> list[str]:
    """The verdict, and the sentences that follow it."""
    if not results.went_live:
        return [
            "No day of going live is set.",
            "Put the first day of following the advice in clinic.toml as `went_live`, at the top "
            "or in a calendar's section.",
        ]
    if not results.pilot:
        return [
            "There is nothing to compare with.",
            f"Import at least {LEAST_WEEKS_BEFORE} weeks of records from before going live. "
            "A year is best.",
        ]
    score, share = results.changes["score"].effect, results.followed_share
    found = list(_findings(results, settings))
    if share is not None and share < _LEAST_FOLLOWED:
        cause = "So no change here can be put down to it. Check that it reaches the desk."
        return ["The advice has hardly been followed.", cause, *found]
    if results.is_too_early:
        return ["It is too early to say.", _how_long(results, settings), *found]
    if score and score.is_beyond_chance():
        return ["The advice has helped." if score.value > 0 else "It has got worse.", *found]
    gain = f"The predicted gain of {settings.money.amount(results.predicted_gain or 0)} a day"
    is_due = results.more_weeks == 0
    why = "would most likely have shown by now" if is_due else "lies above that range"
    return ["There is no clear change.", *found, f"{gain} {why}."]


def _findings(results: Results, settings: Settings) -> Iterator[str]:
    """Sentences on the changes beyond chance, or on all parts of the score if that has moved."""
    effects = {name: each.effect for name, each in results.changes.items() if each.effect}
    has_moved = "score" in effects and effects["score"].is_beyond_chance()
    shown = {
        "seen" if name == "patients_seen" else name: effect.value
        for name, effect in effects.items()
        if effect.is_beyond_chance() or (has_moved and name != "no_show_rate")
    }
    told = [gain_in_words(shown, settings.money, "a day")]
    if rate := shown.get("no_show_rate"):
        told.append(f"no-shows {abs(100 * rate):.1f} points {'higher' if rate > 0 else 'lower'}")
    if any(told):
        lead = "The best estimate is" if has_moved else "Beyond chance so far:"
        yield f"{lead} {'; '.join(filter(None, told))}."
    *_, score = rows(results, settings)
    if score.change:
        yield f"The score changed by {score.change} a day ({score.interval})."


def _how_long(results: Results, settings: Settings) -> str:
    gain = results.predicted_gain
    if gain is None or gain <= 0:
        cause = "No plan predicts a gain yet" if gain is None else "The plans predict no gain"
        return f"{cause}, so nobody can say how many more weeks it would take to show."
    size = f"A gain of the predicted size, {settings.money.amount(gain)} a day in the score,"
    if results.more_weeks is None:
        return (
            f"{size} would not show in {MOST_WEEKS_AHEAD} more weeks. More records from before "
            "going live would help, and so would a calendar that stays as it was."
        )
    return f"{size} would need about {counted(max(results.more_weeks, 1), 'more week')} to show."


def following_text(following: Following) -> str:
    """How one calendar's share came about."""
    agreed = (
        f"Of {counted(following.checked, 'booking')} checked, {following.agreed_share:.0%} had the "
        f"slot that {WAYS[following.way or 'live']} put first in their half-day."
    )
    if following.chance_share is None:
        return f"{agreed} No earlier bookings say how many would have by chance."
    return f"{agreed} Before, {following.chance_share:.0%} did so by chance."


def notes(results: Results, settings: Settings) -> Iterator[str]:
    """What the comparison rests on, and what it leaves out."""
    if not (pilot := results.pilot):
        return

    def names(calendars: list[str]) -> str:
        return listed(list(map(settings.display_name, calendars)))

    yield (
        f"It compares {counted(pilot.weeks_before, 'week')} before going live with "
        f"{counted(pilot.weeks_since, 'week')} since. A week counts once most of its bookings were "
        f"made since going live, and a change is given after {LEAST_WEEKS_SINCE} such weeks."
    )
    if left_out := [name for name in results.went_live if name not in pilot.judged]:
        yield f"Left out, with under {LEAST_WEEKS_BEFORE} earlier weeks: {names(left_out)}."
    if pilot.controls:
        yield f"Not live, and so a control for the season: {names(pilot.controls)}."
    else:
        yield "With no control, whatever else began that day is put down to the advice."
    if not pilot.knows_declines:
        yield (
            "No request that got no slot is on record from before going live. More bookings may "
            "then be more demand or fewer patients turned away, which widens the intervals."
        )
    elif pilot.shares_patients and pilot.controls:
        yield "Providers share patients, so the intervals allow for patients moving between them."
    if results.uneven:
        fields = listed([_FIELDS[each] for each in results.uneven])
        yield f"Not used, since the records changed in how often they give it: {fields}."
    if results.from_asking:
        yield "Days to an appointment count from the day of asking."
    if results.revenue_is_assumed:
        fee = price_text(settings.money, "revenue_per_visit")
        yield f"The records give no fees, so revenue rests on {fee} a visit."
    unknown = pilot.unknown & {"wait_minutes", "overtime_minutes"}
    left = " What is not recorded is left out of it." if unknown else ""
    yield score_note(settings.money, shares_patients=pilot.shares_patients) + left
