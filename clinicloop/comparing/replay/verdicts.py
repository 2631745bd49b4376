"""A replay's result in sentences, which the page and the command share."""

from statistics import fmean

from clinicloop.common.terminal import listed
from clinicloop.comparing.outcomes import ScenarioFigures
from clinicloop.comparing.replay.report import (
    ADVICE,
    CHANGED,
    MOST_CHANGES,
    TEMPLATE,
    WAIT,
    Gains,
    Replay,
)
from clinicloop.settings.policy import MoneySettings

_SUBJECTS = {
    CHANGED: "The desk changes",
    TEMPLATE: "Following the printed template",
    ADVICE: "Live advice",
}
NEEDS = {
    CHANGED: "The desk books as it does today, with a few new rules.",
    TEMPLATE: "The desk books from a printed sheet. It needs no integration.",
    ADVICE: "The desk asks clinicloop at each booking.",
}
_WOULD_HAVE = {"better": "been a gain", "same": "made no clear change", "worse": "been a loss"}
CHOSEN_BY_LUCK = (
    "Expect less, often half or less: the changes were chosen on the weeks that measure them."
)
_NEARLY_FULL = 0.9


def headline(gains: Gains, money: MoneySettings) -> list[str]:
    """The verdict on the way that gains most, else on live advice, and what it rests on."""
    advice = gains.outcome(ADVICE)
    assert advice
    gaining = [each for each in gains.comparison.outcomes if each.verdict("profit") == "better"]
    best = max(gaining, key=lambda each: each.figures["profit"].change, default=advice)

    def verdict(way: ScenarioFigures) -> str:
        return f"{_SUBJECTS[way.title]} would have {_WOULD_HAVE[way.verdict('profit')]}."

    sentences = [
        verdict(best),
        effects(best, money, "Against the real bookings, that means"),
        gains.comparison.revenue_note,
        f"The score, which also puts a price on waits and delays, changes by "
        f"{money.amount(best.figures['profit'].change, signed=True)} a week.",
        None if best is advice else verdict(advice),
        None if gaining else "No other way of booking shows a clear gain.",
    ]
    return list(filter(None, sentences))


def effects(outcome: ScenarioFigures, money: MoneySettings, opening: str = "It means") -> str:
    """The changes that are beyond chance, for better and then for worse."""
    unclear = "no clear change in patients seen, revenue, overtime or waits"
    return f"{opening} {outcome.in_words(money) or unclear}."


def why_no_more(gains: Gains, replays: list[Replay]) -> str | None:
    """A sentence on why fewer changes are named than were looked for, if that is so."""
    if len(gains.counted_changes) >= MOST_CHANGES:
        return None
    if not any(each.has_times for each in replays):
        return "The records have no times of day, so no rule for the desk could be tried."
    none = "No other" if gains.outcome(CHANGED) else "None"
    told = f"{none} of the {gains.rules_tried} booking rules that were tried was a clear gain."
    if (fullest := max(each.booked_share for each in replays)) < _NEARLY_FULL:
        return told
    diary = "The fullest diary" if replays[1:] else "The diary"
    return f"{told} {diary} was {fullest:.0%} booked, so many more visits would take more hours."


def cautions(replays: list[Replay]) -> list[str]:
    """What a reader must know before they believe the headline."""
    checks = [check for each in replays for check in each.checks]
    sentences = []
    if any({*each.partners} - {other.calendar for other in replays} for each in replays):
        sentences.append(
            "These figures are for the patients whom this provider really had, though some would "
            "see a partner. Overtime and other costs count where they arise, so judge the template "
            "and the advice by the total for all providers."
        )
    if apart := list(dict.fromkeys(c.title.lower() for c in checks if c.verdict == "apart")):
        sentences.append(f"The simulator is not close to the records on {listed(apart)}.")
    if guessed := [
        (check.simulated or 0.0, each.requests)
        for each in replays
        for check in each.checks
        if check.title == WAIT and check.measured is None
    ]:
        wait = fmean(*zip(*guessed, strict=True))
        sentences.append(
            "The records do not time the visits, so waits and overtime cannot be checked. With the "
            f"real bookings the simulator gives an average wait of about {wait:.0f} minutes; "
            "trust the result only if that sounds like your clinic."
        )
    if not all(each.has_windows for each in replays):
        sentences.append(
            "This is a cautious answer. The records leave open which other days patients could "
            "take, so the true gain may be larger. For a closer answer, give each visit type its "
            "`not_before_days` and `within_days` in the settings."
        )
    if any(not each.has_declines and each.booked_share >= _NEARLY_FULL for each in replays):
        sentences.append(
            "The records hold only the patients who fitted into a nearly full diary, which "
            "favours the real bookings."
        )
    if not all(each.has_times for each in replays):
        sentences.append(
            "The records have no times of day, so the real bookings are taken to have been evenly "
            "spread."
        )
    if planned := max((each.days_with_plans for each in replays), default=0):
        sentences.append(
            f"A booking plan was already published for {planned} of these days. Where the desk "
            "followed it, the gain is already in the real bookings."
        )
    return sentences
