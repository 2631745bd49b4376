"""The time that a patient's badge and a provider's shared a room."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from ingest.presence.censoring import COMING, GOING, Direction, EdgeEvidence
from ingest.presence.results import Length
from ingest.presence.spans import Span, duration, union, within
from ingest.presence.stays import Stay

BRIEF = 30.0  # anything shorter may be someone passing the door


def time_in_room(patient: Stay, evidence: EdgeEvidence) -> Length:
    seconds = patient.end - patient.start
    seen = [
        evidence.saw(COMING, patient.first, [patient]),
        evidence.saw(GOING, patient.last, [patient]),
    ]
    return Length(seconds, patient.start, patient.end, censored=seconds < BRIEF or not all(seen))


def time_together(
    patient: Stay, providers: Sequence[Stay], evidence: EdgeEvidence, free: Span, left_behind: bool
) -> Length | None:
    """The time that a patient spent with providers, within the span when the room was `free`."""
    spans = []
    seen = True
    near = [stay for stay in providers if stay.end > patient.start and stay.start < patient.end]
    for provider in (part for stay in near for part in _provider_visits(stay, patient)):
        if provider.end < patient.start or provider.start > min(patient.end, free[1]):
            continue
        if left_behind and provider.end > free[1]:
            return None  # the provider stayed on, so nothing shows when the patient went
        start = max(_edge(COMING, patient, provider, free), free[0])
        end = min(_edge(GOING, patient, provider, free), free[1])
        if start < end:
            spans.append((start, end))
            pair = [patient, provider]
            seen &= evidence.saw(COMING, max(patient.first, provider.first), pair)
            seen &= evidence.saw(GOING, min(patient.last, provider.last), pair)
    spans = union(spans)
    if duration(spans) < BRIEF:
        return None
    return Length(duration(spans), spans[0][0], spans[-1][1], censored=not seen)


def _doubt(stay: Stay, other: Stay) -> float:
    """How far beyond its reads a badge may well have been there with the other."""
    return stay.rhythm.gap * (8 if stay.rhythm.gap > 3 * other.rhythm.gap else 1)


def _edge(way: Direction, patient: Stay, provider: Stay, free: Span) -> float:
    """When two badges met or parted: the inner edge or, if close, the better read badge's."""
    sharp, blunt = provider, patient
    if provider.rhythm.gap > 3 * patient.rhythm.gap:
        sharp, blunt = patient, provider
    exact, rough = (stay.end if way == GOING else stay.start for stay in (sharp, blunt))
    if way * (exact - rough) <= _doubt(blunt, sharp) and free[0] <= exact <= free[1]:
        return exact
    return way * min(way * exact, way * rough)


def _provider_visits(provider: Stay, patient: Stay) -> Iterator[Stay]:
    """The provider's stay, cut at each silence but those in which the patient went unheard too."""
    since = provider.first
    for (_, left), (back, _) in pairwise(provider.heard):
        inside = patient.first < left and back < patient.last
        if not inside or 2 * duration(within(patient.heard, left, back)) > back - left:
            yield replace(provider, heard=[(since, left)])
            since = back
    yield replace(provider, heard=[(since, provider.last)])
