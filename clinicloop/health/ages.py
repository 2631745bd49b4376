"""Whether the records are still coming: each source's last sync, and where the records end."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

from clinicloop.clinic import Clinic
from clinicloop.common.messages import Message
from clinicloop.health.notices import Trouble
from clinicloop.settings.clinic import Settings
from clinicloop.warehouse.imports.ages import last_recorded_moment
from clinicloop.warehouse.sources import SourceState, source_states

# A clinic may sync only with each night, and a night may run late.
_LONGEST_WITHOUT_SYNC = timedelta(hours=26)
_DAYS_SEARCHED = 800
_DOUBTS_TOLD = 5


@dataclass(frozen=True)
class SourceHealth:
    name: str
    synced_at: datetime | None
    """When it was last read to its end."""
    news_at: datetime | None
    """When it last brought a new record."""
    error: str | None
    is_stale: bool

    @property
    def state(self) -> str:
        return "failing" if self.error else "out of date" if self.is_stale else "up to date"


def check_sources(clinic: Clinic, now: datetime) -> tuple[list[SourceHealth], list[Trouble]]:
    with clinic.warehouse.read() as connection:
        states = source_states(connection) if clinic.settings.sources else {}
    sources, troubles = [], []
    for name in clinic.settings.sources:
        state = states.get(name, SourceState())
        cause = _staleness(clinic.settings, name, state, now)
        sources.append(SourceHealth(name, state.synced_at, state.news_at, state.error, bool(cause)))
        if state.error:
            failure = Message("text", "mend_source", text=state.error)
            troubles.append(Trouble("source_failed", name, name, [failure]))
        if doubts := state.doubts[-_DOUBTS_TOLD:]:
            causes = [Message("text", "check_file", text=each) for each in doubts]
            troubles.append(Trouble("doubtful_file", name, name, causes))
        if cause:
            troubles.append(Trouble("stale_source", name, name, [cause]))
    return sources, troubles


def old_records(clinic: Clinic, now: datetime) -> Iterator[Trouble]:
    """Finds records that end too long ago, since exports that keep coming may still be stuck."""
    settings = clinic.settings
    if not (settings.exports_only or settings.sources):
        return
    with clinic.warehouse.read() as connection:
        last = last_recorded_moment(connection, now)
    own = [each.stale_after_days or 0 for each in settings.sources.values()]
    if last and _is_old(settings, last, now, max([settings.watch.records_stale_days, *own])):
        remedy = "check_export" if settings.sources else "import_newest"
        cause = Message("records_end", remedy, last=last.astimezone(settings.zone))
        yield Trouble("stale_records", "", "", [cause])


def _staleness(settings: Settings, name: str, state: SourceState, now: datetime) -> Message | None:
    if state.synced_at is None:
        return Message("never_synced", "run_sync")
    if now - state.synced_at > _LONGEST_WITHOUT_SYNC:
        return Message("not_synced", "run_sync", since=state.synced_at.astimezone(settings.zone))
    if state.news_at is None:
        return Message("source_empty", "check_export")
    if (days := settings.sources[name].stale_after_days) is None:
        days = settings.watch.records_stale_days
    if _is_old(settings, state.news_at, now, days):
        return Message("no_news", "check_export", since=state.news_at.astimezone(settings.zone))
    return None


def _is_old(settings: Settings, moment: datetime, now: datetime, days: int) -> bool:
    """Whether the clinic has been open on more than so many whole days since."""
    day = moment.astimezone(settings.zone).date()
    today = now.astimezone(settings.zone).date()
    for back in range(1, min((today - day).days, _DAYS_SEARCHED)):
        days -= any(settings.sessions(name, today - timedelta(back)) for name in settings.calendars)
        if days < 0:
            return True
    return False
