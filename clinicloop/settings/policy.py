"""What the clinic wants of a policy: its money, booking rules and limits."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from clinicloop.settings.hours import WeeklyHours
from clinicloop.settings.section import Amount, Section, Texts

MEASURED = "measured"
LONGEST_CURRENCY = 8
_Minutes = Annotated[int, Field(ge=1, le=1440)]


class MoneySettings(Section):
    # Only shown, so it stays out of what a policy records and is compared by.
    currency: str = Field("", max_length=LONGEST_CURRENCY, exclude=True)
    revenue_per_visit: Amount = 100
    wait_cost_per_minute: Amount = 1
    overtime_cost_per_minute: Amount = 8
    turn_away_cost: Amount = 100
    decline_cost: Amount = 50
    delay_cost_per_day: Amount = 2
    other_provider_cost: Amount = 20

    def amount(self, value: float, *, signed: bool = False, decimals: int = 0) -> str:
        """An amount as people read it: "$1,250", "-£40", "+CHF 12", or bare without a currency."""
        rounded = round(value, decimals)
        sign = "-" if rounded < 0 else "+" if signed and rounded > 0 else ""
        gap = " " if self.currency[-1:].isalpha() else ""
        return f"{sign}{self.currency}{gap}{abs(rounded):,.{decimals}f}"

    def profit(
        self, revenue: float, *, waited: float, overtime: float, turned_away: int, declined: int
    ) -> float:
        """The profit of a day, real or simulated. Times are in minutes."""
        time_cost = self.wait_cost_per_minute * waited + self.overtime_cost_per_minute * overtime
        return (
            revenue - time_cost - self.turn_away_cost * turned_away - self.decline_cost * declined
        )


class BookingSettings(Section):
    patience_minutes: int = Field(45, ge=0, le=480)
    call_in_notice_minutes: int = Field(30, ge=0, le=720)
    walk_in_within_minutes: int = Field(45, ge=1, le=720)
    minutes_early: float = Field(3, ge=0, le=30)
    can_make_share: float = Field(0.7, ge=0.1, le=1)


class ComplaintSettings(Section):
    aliases: tuple[str, ...] = ()
    always_accept: bool = False
    decline_cost: Amount | None = None
    delay_cost_per_day: Amount | None = None
    target_days: int = Field(0, ge=0, le=365)
    revenue: Amount | None = None
    minutes: float | None = Field(None, ge=1, le=480)
    not_before_days: int | None = Field(None, ge=0, le=730)
    within_days: int | None = Field(None, ge=0, le=730)
    other_provider_cost: Amount | None = None
    calendars: Texts | None = Field(None, min_length=1)  # None is all
    hours: WeeklyHours | None = None
    max_per_session: int | None = Field(None, ge=1, le=1000)
    max_per_day: int | None = Field(None, ge=1, le=1000)
    may_overlap: bool = True
    needs: dict[str, _Minutes | Literal["measured"]] = Field(default_factory=dict)
    movable: bool = True
    blocks: bool = False
    group_size: int = Field(1, ge=1, le=500)

    @model_validator(mode="after")
    def _check_window(self) -> Self:
        if self.within_days is not None and self.within_days < (self.not_before_days or 0):
            raise ValueError(
                "within_days is below not_before_days; both count from the day of asking"
            )
        return self

    @property
    def days_wanted(self) -> tuple[int | None, int | None]:
        """The first and last day wanted, counted from the day of asking. None is not stated.

        `within_days` alone is a window that opens on the day of asking. A record's own
        `wanted_from` and `wanted_until` come before these, and guesses after them.
        """
        if self.within_days is None:
            return self.not_before_days, None
        return self.not_before_days or 0, self.within_days


class GoalSettings(Section):
    """The clinic's goals: the most that each of a policy's simulated means may be."""

    mean_wait_minutes: float | None = Field(None, gt=0, le=480)
    overtime_minutes: float | None = Field(None, gt=0, le=1440)
    days_to_visit: float | None = Field(None, gt=0, le=365)


class SolverSettings(Section):
    effort: float = Field(1.0, ge=0.01, le=20)
    seed: int = Field(0, ge=0, lt=2**32)


class GateSettings(Section):
    max_mean_wait_minutes: Amount | None = None
    max_overtime_minutes: Amount | None = None
    max_turn_away_share: float | None = Field(None, ge=0, le=1)
    max_median_days_to_visit: Amount | None = None
    max_p90_days_to_visit: Amount | None = None
    max_third_next_available_days: Amount | None = None
    max_declined_share: float | None = Field(None, ge=0, le=1)
    min_within_target_share: float | None = Field(None, ge=0, le=1)
    min_volume_share: float = Field(0.5, ge=0, le=1)
    min_reader_coverage: float = Field(0.5, ge=0, le=1)
    max_reject_share: float = Field(0.2, ge=0, le=1)
    lasting_change_days: int = Field(14, ge=2, le=90)


class WatchSettings(Section):
    reader_silent_minutes: int = Field(60, ge=1, le=10_000)
    feed_silent_minutes: int = Field(480, ge=1, le=10_000)
    listener_silent_minutes: int = Field(5, ge=1, le=10_000)
    stale_after_days: int = Field(3, ge=1, le=365)
    records_stale_days: int = Field(3, ge=1, le=365)
