"""The clinic's own past, booked again with the advice."""

from typing import TYPE_CHECKING

import typer

from clinicloop.cli.comparisons import say_comparison
from clinicloop.cli.options import JsonFlag, OnlyCalendarOption, open_clinic
from clinicloop.common.errors import ClinicError
from clinicloop.common.terminal import note, say, say_json, say_table, say_wrapped

if TYPE_CHECKING:
    from clinicloop.comparing.outcomes import Figure
    from clinicloop.comparing.replay.report import Gains, Replay
    from clinicloop.settings.clinic import Settings

commands = typer.Typer()


@commands.command()
def changes(
    context: typer.Context, calendar: OnlyCalendarOption = None, as_json: JsonFlag = False
) -> None:
    """Replay past requests under the advice, beside the real bookings. Nothing is published."""
    clinic = open_clinic(context)
    from clinicloop.common.progress import Progress
    from clinicloop.comparing.replay.finding import Replays

    settings, tell = clinic.settings, Progress()
    asked = Replays(
        clinic, [settings.calendar_name(calendar)] if calendar else [*settings.calendars]
    )
    if not (found := asked.find()):
        with tell.never_silent():
            found = asked.make(lambda _, doing: tell(doing))
    if not found.replays:
        raise ClinicError(next(iter(found.left_out.values())))
    is_several = len(found.left_out.keys() | {each.calendar for each in found.replays}) > 1
    for name, reason in found.left_out.items() if is_several else ():
        note(f"warning: {settings.display_name(name)} is left out of the total. {reason}")
    if as_json:
        samples = {"gains": {"totals"}}
        say_json(found.model_dump(mode="json", exclude=samples | {"replays": {"__all__": samples}}))
        return
    for position, replay in enumerate(found.replays):
        name = "\n" * bool(position) + settings.display_name(replay.calendar)
        say(f"{name}: {replay.requests:,} requests from {replay.first} to {replay.last}")
        _say_replay(replay, settings)
    if found.gains and found.counted[1:]:
        say("\nAll providers together")
        _say_gains(found.gains, found.counted, settings)


def _gain(gain: "Figure", settings: "Settings") -> str:
    amounts = (settings.money.amount(x, signed=True) for x in (gain.change, gain.low, gain.high))
    return "{} ({} to {})".format(*amounts)


def _say_gains(gains: "Gains", replays: list["Replay"], settings: "Settings") -> None:
    from clinicloop.comparing.replay.verdicts import cautions, headline

    say_wrapped(" ".join([*headline(gains, settings.money), *cautions(replays)]))
    say()
    say_comparison(gains.comparison, settings)


def _say_replay(replay: "Replay", settings: "Settings") -> None:
    from clinicloop.comparing.replay.verdicts import CHOSEN_BY_LUCK, effects, why_no_more

    if replay.obstacle:
        say_wrapped(f"No gain can be stated. {replay.obstacle}")
    if gains := replay.gains:
        _say_gains(gains, [replay], settings)
        say("\nWhat to do on Monday, each on top of those before it")
        for number, change in enumerate(gains.changes, 1):
            score = f"Score a week: {_gain(change.effect.figures['profit'], settings)}."
            told = [change.action, effects(change.effect, settings.money), score, change.finding]
            is_counted = change is not gains.reminders
            say_wrapped(" ".join(told), f"{number}. " if is_counted else "Not counted: ")
        if gains.counted_changes:
            say_wrapped(CHOSEN_BY_LUCK)
        if rest := why_no_more(gains, [replay]):
            say_wrapped(rest)
        say()
        rows = [
            [each.title, *(_gain(gain, settings) for gain in each.gains.values())]
            for each in replay.alternatives
        ]
        say_table(["Score a week, on other assumptions", *replay.alternatives[0].gains], rows)
    say()
    rows = [[c.title, c.text(c.measured), c.text(c.simulated), c.in_words] for c in replay.checks]
    say_table(["With the real bookings", "Measured", "Simulated", "Fit"], rows)
    say("\nAssumed")
    for assumption in replay.assumptions:
        say_wrapped(assumption, "- ")
