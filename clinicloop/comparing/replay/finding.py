"""Replays as the page and the command ask for them: kept once made, and added up."""

from collections.abc import Sequence
from datetime import timedelta
from functools import partial

from clinicloop.clinic import Clinic
from clinicloop.common.background import Progress
from clinicloop.common.errors import ClinicError, WarehouseUnavailableError
from clinicloop.comparing.kept import CachedResult
from clinicloop.comparing.outcomes import MEASURES, compare
from clinicloop.comparing.replay.report import (
    ADVICE,
    AS_BOOKED,
    CHANGED,
    REMINDED,
    TEMPLATE,
    ClinicReplay,
    Gains,
    Replay,
)
from clinicloop.pipeline.estimates import estimate_calendar, latest_estimate
from clinicloop.warehouse.policies.nights import last_estimated_night
from estimation import OTHER

# A provider whose records stop earlier than this before the others' has left.
_STILL_WORKING = timedelta(weeks=4)


class Replays:
    """The replays of some calendars, cached until their estimates or the settings change."""

    def __init__(self, clinic: Clinic, calendars: Sequence[str]) -> None:
        self._clinic = clinic
        with clinic.warehouse.read() as connection:
            nights = {name: last_estimated_night(connection, name) for name in calendars}
        self._digests = {name: night and night.estimate for name, night in nights.items()}
        self.kept = CachedResult(clinic, ClinicReplay, self._digests)

    @property
    def has_estimates(self) -> bool:
        return any(self._digests.values())

    def find(self) -> ClinicReplay | None:
        """The result, if it needs no simulation."""
        if found := self.kept.find():
            return found
        are_made = all(self._kept_one(calendar).find() for calendar in self._digests)
        return self.make(lambda *_: None) if are_made else None

    def make(self, progress: Progress) -> ClinicReplay:
        replays, left_out, count = [], {}, len(self._digests)
        for done, calendar in enumerate(self._digests):
            name = f"{self._clinic.settings.display_name(calendar)}: " * (count > 1)
            try:
                replays.append(self._one(calendar, partial(_tell, progress, done, count, name)))
            except WarehouseUnavailableError:
                raise
            except ClinicError as error:
                left_out[calendar] = str(error)
        latest = max((each.last for each in replays), default=None)
        for each in replays:
            if each.obstacle:
                left_out[each.calendar] = "The simulator does not reproduce these weeks."
            elif latest and each.last < latest - _STILL_WORKING:
                left_out[each.calendar] = f"The records end on {each.last}, before the others'."
        parts = [each.gains for each in replays if each.gains and each.calendar not in left_out]
        gains = _added(parts) if parts[1:] else next(iter(parts), None)
        return self.kept.keep(ClinicReplay(replays=replays, gains=gains, left_out=left_out))

    def _kept_one(self, calendar: str) -> CachedResult[Replay]:
        return CachedResult(self._clinic, Replay, calendar, self._digests[calendar])

    def _one(self, calendar: str, progress: Progress) -> Replay:
        clinic, kept = self._clinic, self._kept_one(calendar)
        if found := kept.find():
            return found
        if (estimate := latest_estimate(clinic, calendar)) is None:
            raise ClinicError(
                f"Nothing has been learnt about {clinic.settings.display_name(calendar)} yet; "
                "import past appointments, then run `clinicloop nightly`."
            )
        if not estimate.complaint(OTHER).windows:  # estimated by an earlier release
            estimate = estimate_calendar(clinic, calendar, estimate.through)
        from clinicloop.comparing.replay.replaying import replay  # brings in Numba

        return kept.keep(replay(clinic, calendar, estimate, progress))


def _tell(progress: Progress, done: int, count: int, name: str, share: float, doing: str) -> None:
    progress((done + share) / count, name + doing)


def _added(parts: Sequence[Gains]) -> Gains:
    """The gains of several calendars together, each of which makes its own changes."""
    from clinicloop.comparing.replay.changes import with_reminders
    from clinicloop.comparing.totals import Totals

    changes = [change for part in parts for change in part.changes if change.moved is not None]

    def added(title: str) -> Totals:
        first, *rest = (Totals.of_lists(p.totals.get(title, p.totals[AS_BOOKED])) for p in parts)
        return sum(rest, first)

    totals = {
        each: added(each) for each in (AS_BOOKED, *[CHANGED] * bool(changes), TEMPLATE, ADVICE)
    }
    comparison = compare(totals)
    totals[REMINDED] = added(REMINDED)
    titles = [part.comparison.titles for part in parts]
    # Days from asking cannot be added to days later than booked.
    shown = {name: {each[name] for each in titles if name in each} for name in MEASURES}
    comparison.titles = {name: min(own) for name, own in shown.items() if len(own) == 1}
    comparison.assumed = [n for n in MEASURES if any(n in p.comparison.assumed for p in parts)]
    changes.sort(key=lambda each: -each.effect.figures["profit"].change)
    return Gains(
        comparison=comparison,
        changes=with_reminders(changes, totals, None),
        rules_tried=sum(part.rules_tried for part in parts),
        totals={title: each.to_lists() for title, each in totals.items()},
    )
