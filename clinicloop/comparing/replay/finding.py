"""Replays as the page and the command ask for them: kept once made, and added up."""

from collections.abc import Sequence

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
    STILL_WORKING,
    TEMPLATE,
    ClinicReplay,
    Gains,
)
from clinicloop.pipeline.groups import fitted_group, latest_group
from clinicloop.planning.groups import Group
from clinicloop.warehouse.policies.nights import last_estimated_night
from estimation import OTHER


class Replays:
    """The replays of some calendars, cached until their estimates or the settings change."""

    def __init__(self, clinic: Clinic, calendars: Sequence[str]) -> None:
        self._clinic, self._calendars = clinic, calendars
        with clinic.warehouse.read() as connection:
            nights = {n: last_estimated_night(connection, n) for n in clinic.settings.calendars}
        self._digests = {name: night and night.estimate for name, night in nights.items()}
        self._made: dict[str, ClinicReplay] = {}
        self.kept = CachedResult(clinic, ClinicReplay, {n: self._digests[n] for n in calendars})

    @property
    def has_estimates(self) -> bool:
        return any(self._digests[name] for name in self._calendars)

    def find(self) -> ClinicReplay | None:
        """The result, if it needs no simulation."""
        if found := self.kept.find():
            return found
        are_made = all(self._kept_one(calendar).find() for calendar in self._calendars)
        return self.make(lambda *_: None) if are_made else None

    def make(self, progress: Progress) -> ClinicReplay:
        replays, left_out = [], dict[str, str]()
        for calendar in self._calendars:
            try:
                own = self._one(calendar, progress)
                replays += own.replays
                left_out |= own.left_out
            except WarehouseUnavailableError:
                raise
            except ClinicError as error:
                left_out[calendar] = str(error)
        latest = max((each.last for each in replays), default=None)
        for each in replays:
            if each.obstacle:
                left_out[each.calendar] = "The simulator does not reproduce these weeks."
            elif latest and each.last < latest - STILL_WORKING:
                left_out[each.calendar] = f"The records end on {each.last}, before the others'."
        parts = [each.gains for each in replays if each.gains and each.calendar not in left_out]
        gains = _added(parts) if parts[1:] else next(iter(parts), None)
        return self.kept.keep(ClinicReplay(replays=replays, gains=gains, left_out=left_out))

    def _kept_one(self, calendar: str) -> CachedResult[ClinicReplay]:
        """A calendar's kept replay. Its estimate changes with a partner's records too."""
        return CachedResult(self._clinic, ClinicReplay, calendar, self._digests[calendar])

    def _one(self, calendar: str, progress: Progress) -> ClinicReplay:
        """A calendar's part of its group's replay. The partners' parts are kept as well."""
        clinic = self._clinic
        if found := self._made.get(calendar) or self._kept_one(calendar).find():
            self._made[calendar] = found
            return found
        if (group := latest_group(clinic, calendar)) is None:
            raise ClinicError(
                f"Nothing has been learnt about {clinic.settings.display_name(calendar)} yet; "
                "import past appointments, then run `clinicloop nightly`."
            )
        group = with_booked_lengths(clinic, calendar, group)
        from clinicloop.comparing.replay.replaying import replay  # brings in Numba

        asked = [name for name in self._calendars if name in group.estimates]
        done, count = len(self._made.keys() & {*self._calendars}), len(self._calendars)
        whose = f"{clinic.settings.display_name(calendar)}: " * (len(asked) < count)

        def tell(share: float, doing: str) -> None:
            progress(min((done + share * len(asked)) / count, 1), whose + doing)

        whole = replay(clinic, group, tell)
        for name in group.estimates:
            replays = [each for each in whole.replays if each.calendar == name]
            left_out = {} if replays else {name: whole.left_out[name]}
            own = ClinicReplay(replays=replays, gains=None, left_out=left_out)
            self._made[name] = self._kept_one(name).keep(own)
        return self._made[calendar]


def with_booked_lengths(clinic: Clinic, calendar: str, group: Group) -> Group:
    """A group that can be replayed. An earlier release estimated no booked lengths."""
    if "booked_minutes" in group.pooled.complaint(OTHER).model_fields_set:
        return group
    return fitted_group(clinic, calendar, group.pooled.through)


def _added(parts: Sequence[Gains]) -> Gains:
    """The gains of several calendars together, each of which makes its own changes."""
    from clinicloop.comparing.replay.changes import with_reminders
    from clinicloop.comparing.totals import Totals

    changes = [change for part in parts for change in part.counted_changes]

    def added(title: str) -> Totals:
        own = [part.totals.get(title, part.totals[AS_BOOKED]) for part in parts]
        return Totals.added(list(map(Totals.of_lists, own)))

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
    comparison.defaults = [n for n in MEASURES if any(n in p.comparison.defaults for p in parts)]
    comparison.revenue_note = next(filter(None, (p.comparison.revenue_note for p in parts)), None)
    comparison.score_note = max((part.comparison.score_note for part in parts), key=len)
    return Gains(
        comparison=comparison,
        changes=with_reminders(changes, totals, None),
        rules_tried=sum(part.rules_tried for part in parts),
        totals={title: each.to_lists() for title, each in totals.items()},
    )
