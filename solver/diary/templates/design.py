"""Designing a template on the simulated diary, and deciding whether it is worth retyping."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from solver.compiled import Flags, Floats, Ints
from solver.diary.baselines import USUAL_PROVIDER_DAYS
from solver.diary.simulation import Simulator
from solver.diary.templates.drafts import drafts, requests_by_type
from solver.diary.templates.grid import Grid, Template
from solver.diary.templates.moves import Moves, families
from solver.diary.templates.rehearsal import Rehearsal
from solver.diary.templates.worst_case import AHEAD, SAME_DAY, WALK_IN, Places
from solver.simulation.chance import stream
from solver.simulation.day import standard_error

WORTH_RETYPING = 0.01  # of the profit of a calendar
_ERRORS_TO_RETYPE = 3
_SECONDS = 3.0  # of one core, for one calendar at an effort of 1
_LOOKING_SHARE = 0.08  # of that time, to see whether a template in use can be bettered
# A trial's cost in seconds, by a formula, so that no result depends on the machine.
_REQUEST_COST, _COST_FOR_EACH_CALENDAR, _MOVE_COST, _ROW_COST = 7e-8, 5e-8, 2e-4, 1e-5
_REQUESTS_PER_RUN = 16_000  # for each calendar
_MOVES_PER_RUN = 250  # More would fit the template to one run's luck.
_ERRORS_TO_MOVE = 1.2
_FEW_WALK_INS = 0.003  # of the requests; fewer get no places of their own
_NOT_WORTH_A_CHANGE = 0.02  # of the gain of all changes


class Revision(NamedTuple):
    """A template, and its gain over the one in use as a share of the profit; 0 if it is that."""

    template: Template
    gain: float


class Designer:
    """Rows with the same entry in `sheets`, such as a rota's Mondays, get the same places."""

    def __init__(
        self, simulator: Simulator, grid: Grid, sheets: Sequence[Hashable], seed: int, effort: float
    ) -> None:
        self._grid, self._seed, self._runs = grid, seed, 0
        self._rehearsal = Rehearsal(simulator, grid)
        self._requests = requests = requests_by_type(simulator, grid)
        forecast = simulator.forecast
        of_kind = grid.type_of_class[forecast.visit_class]
        asked = np.sum([each.sum(axis=0) for each in forecast.expected], axis=0) + 1e-9
        first_days = np.bincount(of_kind, asked * forecast.first) / np.bincount(of_kind, asked)
        self._families = families(grid, requests, first_days)
        self._no_walk_ins = self._types_not_walking_in(simulator, asked)
        self._moves = Moves(grid, requests, self._families, stream(seed, "template moves"))
        self._sheet = np.array([sheets.index(each) for each in sheets])  # as its first row
        rows = [np.flatnonzero(self._sheet == each) for each in np.unique(self._sheet)]
        self._tied = [each for each in rows if len(each) > 1]
        # A small effort is a wish for speed, and a middling one should still give a good template.
        share = min(np.sqrt(effort), 2 * effort)
        self._seconds = _SECONDS * share * grid.calendars**0.6
        self._run_size = _REQUESTS_PER_RUN * grid.calendars**0.5 * np.clip(2 * share, 0.1, 1)

    def design(self) -> Template:
        """A template for a practice that has none."""
        return self._climb(self._best_draft(), self._seconds)

    def revise(self, in_use: Template) -> Revision:
        """The template in use, unless another is clearly ahead on weeks that chose neither."""
        start = self._best([in_use, self._best_draft()])
        found = self._climb(start, _LOOKING_SHARE * self._seconds)
        if self._gain(found, in_use, WORTH_RETYPING / 2):
            found = self._fewest_changes(self._climb(found, self._seconds), in_use)
            if gain := self._gain(found, in_use, WORTH_RETYPING):
                return Revision(found, gain)
        return Revision(in_use, 0.0)

    def lawful(self, places: Places) -> Places:
        """The places within the rules, and with a block for each visit type that can have one."""
        grid, places = self._grid, places.copy()
        is_ruled = grid.is_ruled.any(axis=2)[grid.calendar_of_row]
        self._keep_rules(places, (places[:, :, WALK_IN] * is_ruled[:, :, None]).any(axis=1))
        allowed, given = grid.allowed()[:, :, AHEAD], np.zeros(grid.limit.shape, dtype=bool)
        for family in self._families:
            unlisted = family[~places[:, family, AHEAD].any(axis=(0, 2))]
            span = grid.spans[:, family[0]]
            for row, slot in np.argwhere(allowed[:, family[0]])[::-1] if len(unlisted) else ():
                taken = slice(slot, slot + span[row % grid.calendars])
                if not given[row, taken].any():
                    before = places.copy()
                    places[row, ..., taken], given[row, taken] = 0, True
                    places[row, family, :, slot] = grid.providers[row]
                    self._settle(places, before)
                    break
        return places

    def _best_draft(self) -> Template:
        days = USUAL_PROVIDER_DAYS[0]
        found = map(self._plainer, drafts(self._grid, self._requests))
        best = self._best([Template(self.lawful(each), days) for each in found])
        if self._grid.calendars == 1:
            return best
        return self._best([best._replace(usual_provider_days=n) for n in USUAL_PROVIDER_DAYS])

    def _types_not_walking_in(self, simulator: Simulator, asked: Floats) -> Ints:
        """The visit types, in whole families, of which hardly anyone walks in."""
        grid, of_kind = self._grid, simulator.forecast.visit_class
        walk_ins = np.bincount(
            grid.type_of_class[of_kind], asked * (grid.way_today[of_kind] == WALK_IN)
        )
        rare = [
            each for each in self._families if walk_ins[each].sum() < _FEW_WALK_INS * asked.sum()
        ]
        return np.concatenate([np.zeros(0, dtype=np.int64), *rare])

    def _plainer(self, places: Places) -> Places:
        """Chance would otherwise leave listings that someone has to type and nobody uses."""
        places[:, self._no_walk_ins, WALK_IN] = places[:, self._no_walk_ins, SAME_DAY]
        return places

    def _draw(self) -> None:
        self._runs += 1
        self._rehearsal.draw(stream(self._seed, "template", self._runs), self._run_size)

    def _best(self, templates: Sequence[Template]) -> Template:
        self._draw()
        best, profits = templates[0], self._rehearsal.profits(templates[0])
        for each in templates[1:]:
            if (ahead := self._rehearsal.if_ahead(each, profits, 0.0)) is not None:
                best, profits = each, ahead
        return best

    def _climb(self, best: Template, seconds: float) -> Template:
        grid, rehearsal, moves = self._grid, self._rehearsal, 0
        listed, before = _listed(best.places), rehearsal.requests_booked
        a_move = _MOVE_COST + _ROW_COST * len(grid.limit)
        a_request = _REQUEST_COST + _COST_FOR_EACH_CALENDAR * grid.calendars
        while moves * a_move + (rehearsal.requests_booked - before) * a_request < seconds:
            if moves % _MOVES_PER_RUN == 0:
                self._draw()
                profits = rehearsal.profits(best)
            moves += 1
            tried = best._replace(places=self._plainer(self._moves.propose(best.places)))
            if self._settle(tried.places, best.places) and (listed <= _listed(tried.places)).all():
                ahead = rehearsal.if_ahead(tried, profits, _ERRORS_TO_MOVE)
                best, profits = (best, profits) if ahead is None else (tried, ahead)
        return best

    def _fewest_changes(self, found: Template, in_use: Template) -> Template:
        """Undo what adds next to nothing: whole calendars first, and then hour by hour."""
        self._draw()
        grid, rehearsal, listed = self._grid, self._rehearsal, _listed(found.places)
        profits = rehearsal.profits(found)
        slack = _NOT_WORTH_A_CHANGE * float(np.mean(profits - rehearsal.profits(in_use)))
        calendars = [grid.calendar_of_row[:, None] == each for each in range(grid.calendars)]
        hours = [grid.starts // 60 == each for each in np.unique(grid.starts // 60)]
        for cells in (*calendars, *(own & hour for own in calendars for hour in hours)):
            undone = np.where(cells[:, None, None], in_use.places, found.places)
            if self._settle(undone, found.places) and (listed <= _listed(undone)).all():
                tried = found._replace(places=undone)
                if (own := rehearsal.profits(tried)).mean() >= profits.mean() - slack:
                    found, profits = tried, own
        return found

    def _settle(self, places: Places, before: Places) -> bool:
        """Carry a change to the tied rows and keep the rules. Says whether any of it is left."""
        is_changed = (places != before).any(axis=(1, 2))
        source = self._sheet.copy()
        changed_rows = np.flatnonzero(is_changed.any(axis=1))
        source[self._sheet[changed_rows]] = changed_rows
        if self._tied:
            places[:], is_changed = places[source[self._sheet]], is_changed[source[self._sheet]]
        days = np.flatnonzero(is_changed.reshape(self._grid.days, -1).any(axis=1))
        self._keep_rules(places, is_changed, days.tolist())
        return not np.array_equal(places, before)

    def _keep_rules(self, places: Places, favoured: Flags, days: list[int] | None = None) -> None:
        self._grid.keep_rules(places, favoured, days)
        if self._tied and not np.array_equal(places, places[self._sheet]):
            for rows in self._tied:
                places[rows] = places[rows].min(axis=0)

    def _gain(self, found: Template, in_use: Template, least: float) -> float:
        """The share of the profit that `found` gains, if that is clearly worth retyping; else 0."""
        self._draw()
        before = self._rehearsal.profits(in_use)
        leads, profit = self._rehearsal.profits(found) - before, abs(float(before.mean())) + 1e-9
        rows = (found.places != in_use.places).any(axis=(1, 2, 3))
        retyped = rows.reshape(self._grid.days, -1).any(axis=0).mean()
        needed = max(least * retyped * profit, _ERRORS_TO_RETYPE * standard_error(leads), 1e-9)
        return float(leads.mean() / profit) if leads.mean() > needed else 0.0


def _listed(places: Places) -> Flags:
    """Which visit types can be booked ahead at all."""
    return np.asarray(places[:, :, AHEAD].any(axis=(0, 2)))
