"""What a chart shows. static/charts.js draws it, and the page lists the same figures as a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

Values = Sequence[float | None]


@dataclass(frozen=True)
class Series:
    name: str
    values: Values
    mark: Literal["bars", "line", "dashes", "dots"]
    colour: Literal["main", "soft", "second"]
    low: Values | None = None
    high: Values | None = None
    """With `low`, an interval around each value, drawn as a band."""


@dataclass(frozen=True)
class Chart:
    summary: str
    """What it shows, for those who cannot see it."""
    x_title: str
    y_title: str
    labels: Sequence[str]
    series: Sequence[Series]
    unit: str = ""
    decimals: int = 0
