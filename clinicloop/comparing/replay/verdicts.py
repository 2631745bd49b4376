"""A replay's result in sentences, which the page and the command share."""

from statistics import fmean

from clinicloop.common.terminal import listed
from clinicloop.comparing.outcomes import MEASURES, Figure, ScenarioFigures
from clinicloop.comparing.replay.report import (
    ADVICE,
    AS_BOOKED,
    CHANGED,
    MOST_CHANGES,
    TEMPLATE,
    WAIT,
    Gains,
    Replay,
)
from clinicloop.settings.policy import MoneySettings

_SUBJECTS = {
    CHANGED: "The desk changes below",
    TEMPLATE: "Following the printed template",
    ADVICE: "Live advice",
}
NEEDS = {
    CHANGED: "The desk books as it does today, with a few new rules.",
    TEMPLATE: "The desk books from a printed sheet. It needs no integration.",
    ADVICE: "The desk asks clinicloop at each booking.",
}
# A phrase, its words for down and up, and the least change that is worth telling.
_EFFECTS = {
    "seen": ("{} {} patients seen a week", ("fewer", "more"), 0.5),
    "days_to_visit": ("visits {} days {}", ("sooner", "later"), 0.2),
    "wait_minutes": ("waits {} minutes {}", ("shorter", "longer"), 0.5),
    "overtime_minutes": ("{} minutes {} overtime a week", ("less", "more"), 5),
    "continuity": ("{} {} patients in 100 with their usual provider", ("fewer", "more"), 1),
}
_NEARLY_FULL = 0.9
_NOTABLE = 0.01  # of the revenue


def headline(gains: Gains, money: MoneySettings) -> list[str]:
    """The verdict on the scenario that gains most, and then the sentences that explain it."""
    best = max(gains.comparison.outcomes[1:], key=lambda each: each.figures["profit"].change)
    gain, advice = best.figures["profit"], gains.outcome(ADVICE)
    assert advice
    earned = gains.mean(AS_BOOKED, "revenue")
    if not gain.is_likely_gain or gain.change < _NOTABLE * earned:
        is_loss = advice.figures["profit"].high < -_NOTABLE * earned
        opening = (
            f"These records show {'a loss' if is_loss else 'little or no gain'} from the advice."
        )
        small = (
            f"{_SUBJECTS[best.title]} would have added about {money.amount(gain.change)} a week."
        )
        rest = [
            small if gain.is_likely_gain else None,
            effects(advice, "Live advice would have meant"),
        ]
        return [opening, *filter(None, rest)]
    revenue, overtime = (
        gains.mean(best.title, name) - gains.mean(AS_BOOKED, name)
        for name in ("revenue", "overtime_minutes")
    )
    saved = -overtime * money.overtime_cost_per_minute
    cash, spared, priced = (
        money.amount(x, signed=True) for x in (revenue, saved, gain.change - revenue - saved)
    )
    rate = money.amount(money.overtime_cost_per_minute, decimals=2)
    share = f", which equals {gain.change / earned:.0%} of revenue" if gain.change < earned else ""
    priced_for = ["waits", "delays", "refusals"]
    priced_for += ["changes of provider"] * ("continuity" in best.figures)
    is_clear = best.verdict("profit") == "better"
    sentences = [
        f"{_SUBJECTS[best.title]} would {'' if is_clear else 'probably '}have added about "
        f"{money.amount(gain.change)} a week to profit{share}.",
        None if is_clear else "The weeks differ too much to be sure of it.",
        effects(best, "It means"),
        f"Of the gain, {cash} is revenue, {spared} is overtime at {rate} a minute, and {priced} is "
        f"patients' {listed(priced_for)}. The settings hold these prices.",
        None
        if advice.figures["profit"].is_likely_gain
        else "Live advice would have gained nothing.",
    ]
    return [each for each in sentences if each]


def effects(outcome: ScenarioFigures, opening: str) -> str | None:
    """The changes that are beyond chance, for better and then for worse."""
    phrases: dict[str, list[str]] = {"better": [], "worse": [], "same": []}
    for name, (phrase, directions, least) in _EFFECTS.items():
        if (figure := outcome.figures.get(name)) and abs(figure.change) >= least:
            size = f"{abs(figure.change):,.{0 if abs(figure.change) >= 10 else 1}f}"
            words = phrase.format(size, directions[figure.change > 0])
            phrases[outcome.verdict(name)].append(words)
    told = ", but ".join(listed(phrases[kind]) for kind in ("better", "worse") if phrases[kind])
    return f"{opening} {told}." if told else None


def sureness(profit: Figure, money: MoneySettings) -> str:
    low, high = (MEASURES["profit"].text(end, money, True) for end in (profit.low, profit.high))
    verdict = "Probably a gain" if profit.is_likely_gain else "No clear change"
    if profit.gap.is_beyond_chance():
        verdict = "A gain" if profit.change > 0 else "A loss"
    return f"{verdict}: {low} to {high}"


def why_no_more(gains: Gains, replays: list[Replay]) -> str | None:
    """A sentence on why fewer changes are named than were looked for, if that is so."""
    if len(gains.changes) >= MOST_CHANGES:
        return None
    none = "No other" if gains.outcome(CHANGED) else "None"
    told = f"{none} of the {gains.rules_tried} booking rules that were tried was likely to pay."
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
