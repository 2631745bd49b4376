"""The demo from its first line to its last table."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from clinicloop.clinic import Clinic
from clinicloop.common.progress import Progress
from clinicloop.common.terminal import say
from clinicloop.demo import report
from clinicloop.demo.home import demo_clinic, mark_as_simulated
from clinicloop.demo.playback import playback
from clinicloop.demo.story import CHANGE, Story, day_of_change, demo_group, published_desk
from clinicloop.pipeline.compiling import compiling
from clinicloop.pipeline.estimates import latest_estimate
from clinicloop.simulation.building import settings_text
from clinicloop.simulation.practice import simulate
from clinicloop.simulation.results import Results, tuned_first_available
from clinicloop.simulation.scenario import Scenario

COMPARED_WEEKS = 20

_TUNING_REQUESTS = 800
_DEMO_SETTINGS = """
# The simulated readers stopped with yesterday's visits, which is no cause for an alert.
[watch]
reader_silent_minutes = 10000
feed_silent_minutes = 10000
listener_silent_minutes = 10000

# A quarter of the default, to keep the demo short.
[solver]
effort = 0.25
"""


@contextmanager
def run_demo(home: Path) -> Iterator[Clinic]:
    """Run the demo and print its results, then yield the clinic, with history up to yesterday."""
    progress = Progress()
    today = datetime.now(ZoneInfo(Scenario.timezone)).date()
    group = demo_group(today)
    with (
        demo_clinic(home, settings_text(group) + _DEMO_SETTINGS) as clinic,
        compiling(progress) as wait_for_solver,
    ):
        say("All data here is simulated: three providers with a shared room and RFID badges.")
        through = today - timedelta(days=1)
        # Late enough for each desk to have made all the bookings of those days.
        first = today + group.reach
        compared = first, first + timedelta(weeks=COMPARED_WEEKS, days=-1)
        try:
            with progress.never_silent(), playback(clinic, group, progress) as play:
                story = Story(clinic, group, through, play, progress)
                story.book_alone()
                progress("Tuning a first-available desk, to compare with")
                desk = tuned_first_available(group, today, _TUNING_REQUESTS)
                ordinary = Results(simulate(group, *compared, desk, seed=1))
                wait_for_solver()
                story.follow_policies()
        finally:
            mark_as_simulated(clinic)
        progress(f"{COMPARED_WEEKS} more weeks, to compare the two desks")
        with progress.never_silent():
            advised = Results(simulate(group, *compared, published_desk(clinic, group), seed=1))
        latest = {
            name: found for name in group.calendars if (found := latest_estimate(clinic, name))
        }
        say()
        report.say_estimates(latest, group)
        say()
        say(f"True change: {CHANGE} on {day_of_change(through)}.")
        report.say_shifts(latest)
        say()
        report.say_comparison(advised, ordinary, desk, clinic.settings.money)
        say()
        report.say_complaints(advised, ordinary, group)
        say()
        report.say_recommendation(clinic, group)
        say()
        progress(f"Done. The clinic is in {clinic.home}; name it as --home for other commands.")
        yield clinic
