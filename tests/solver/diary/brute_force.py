"""The exact long-run profit of a tiny diary of equal days, over every state that it can be in.

A page is one date's bookings: for each slot, (class, lead) in order of booking. The relative value
is an array with one axis for each lead. It shares nothing with the simulator or the backlog chain.
"""

from itertools import product

import numpy as np
from scipy.stats import poisson

from solver.diary.dates import window_prices

_MOST_IN_A_PERIOD = 9


def _standing(page):
    return [(slot, *each) for slot, queue in enumerate(page, 1) for each in queue]


class BruteForce:
    def __init__(self, diary):
        (self.day,), self.problem, self.patients = diary.days, diary.any_problem, diary.patients
        self.windows = {name: each.windows[0] for name, each in diary.patients.items()}
        self.reach = 1 + max(window.last for window in self.windows.values())
        self.pages = [self._pages(lead) for lead in range(self.reach)]
        self.number = [{page: n for n, page in enumerate(pages)} for pages in self.pages]
        self.earned = np.array([self._profit(page) for page in self.pages[0]])

    def _booking(self, name, lead):
        """Bookings that play alike are one, which keeps the states few."""
        return next(
            (other, days)
            for other, window in self.windows.items()
            for days in range(window.first, window.last + 1)
            if self._plays_as(other, days) == self._plays_as(name, lead)
        )

    def _plays_as(self, name, lead):
        visit, no_show = self._class(name), self.patients[name].no_show
        return visit.revenue, visit.lengths, no_show[min(lead, len(no_show) - 1)]

    def _class(self, name):
        return self.problem.classes[self.problem.class_index(name)]

    def _pages(self, lead):
        kinds = {
            self._booking(name, days)
            for name, window in self.windows.items()
            for days in range(max(window.first, lead), window.last + 1)
        }
        counts = range(self.problem.booking_limit + 1)
        slots = [queue for count in counts for queue in product(sorted(kinds), repeat=count)]
        return list(product(slots, repeat=self.problem.slots))

    def _profit(self, page):
        problem, free_at, profit = self.problem, {0: 1.0}, 0.0
        for slot, queue in enumerate(page):
            for booking in queue:
                revenue, lengths, no_show = self._plays_as(*booking)
                after = {tick: chance * no_show for tick, chance in free_at.items()}
                for tick, chance in free_at.items():
                    wait = max(tick - slot * problem.ticks_per_slot, 0)
                    profit += chance * (1 - no_show) * (revenue - problem.wait_cost * wait)
                    for length, share in enumerate(lengths):
                        end = slot * problem.ticks_per_slot + wait + length
                        after[end] = after.get(end, 0) + chance * (1 - no_show) * share
                free_at = after
        late = sum(chance * max(tick - problem.day_ticks, 0) for tick, chance in free_at.items())
        return profit - problem.overtime_cost * late

    def _along(self, lead, by_page):
        return np.reshape(by_page, [-1 if axis == lead else 1 for axis in range(self.reach)])

    def _gains(self, name, now, policy):
        """By lead, the policy's gain for each slot, in every state of the pages of the window."""
        window = self.windows[name]
        leads = range(window.first, window.last + 1)
        appraisals = [
            [
                policy.appraise(
                    name, _standing(page), lead=lead, delay=lead - window.first, now=now
                )
                for page in self.pages[lead]
            ]
            for lead in leads
        ]
        shape = [len(pages) if lead in leads else 1 for lead, pages in enumerate(self.pages)]
        prices = [
            window_prices(state, range(len(leads)), [0] * len(leads))
            for state in product(*appraisals)
        ]
        gains = {}
        for lead, own, price in zip(leads, appraisals, np.transpose(prices), strict=True):
            before = np.full((self.problem.slots, len(own)), -np.inf)
            for number, each in enumerate(own):
                before[each.before_price.slots - 1, number] = each.before_price.gains
            gains[lead] = [self._along(lead, each) - price.reshape(shape) for each in before]
        return gains

    def _options(self, name, now, policy):
        """(lead, page after, cost, the policy's gain) for each day and slot."""
        window, patients, problem = self.windows[name], self.patients[name], self.problem
        gains = self._gains(name, now, policy) if policy else None
        for lead in range(window.first, window.last + 1):
            delay, booking = lead - window.first, self._booking(name, lead)
            reachable = problem.window(now, problem.class_index(name))
            for slot in range(problem.slots) if lead else [each - 1 for each in reachable]:
                grown = [(*p[:slot], (*p[slot], booking), *p[slot + 1 :]) for p in self.pages[lead]]
                after = np.array([self.number[lead].get(page, -1) for page in grown])
                late = patients.delay_cost * max(delay - patients.target_days, 0)
                cost = self._along(lead, np.where(after < 0, np.inf, late))
                yield lead, after, cost, gains[lead][slot] if gains else 0

    def _answer(self, value, name, options, follows_policy):
        best, best_gain = value - self._class(name).decline_cost, np.zeros_like(value)
        for lead, after, cost, gain in options:
            booked = value.take(after, axis=lead) - cost
            best = np.where(gain > best_gain if follows_policy else booked > best, booked, best)
            best_gain = np.maximum(best_gain, gain)
        return best

    def profit(self, policy=None):
        """A day's profit in the long run: the most possible, or that of a date's policy."""
        periods = [
            {
                name: (expected[now], list(self._options(name, now, policy)))
                for name, expected in self.day.requests.items()
                if now < len(expected) and expected[now]
            }
            for now in range(self.problem.slots + 1)
        ]
        turned = [
            [self.number[d][page] for page in self.pages[d + 1]] for d in range(self.reach - 1)
        ]
        morning = np.zeros([len(pages) for pages in self.pages])
        while True:
            value = self._along(0, self.earned) + morning[np.ix_(*turned, [0])][None, ..., 0]
            for period in filter(None, reversed(periods)):
                rate = sum(expected for expected, _ in period.values())
                # The desk knows how many have asked in the period, and not how many still will.
                come = np.arange(_MOST_IN_A_PERIOD)[::-1]
                ended = value
                for another in poisson.sf(come, rate) / poisson.sf(come - 1, rate):
                    value = (1 - another) * ended + another * sum(
                        expected / rate * self._answer(value, name, options, policy)
                        for name, (expected, options) in period.items()
                    )
            gained, morning = value - morning, value - value.flat[0]
            if np.ptp(gained) < 1e-2:
                return float(gained.mean())
