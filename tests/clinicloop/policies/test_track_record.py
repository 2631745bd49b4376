from datetime import date

import numpy as np

from clinicloop.policies.track_record import disagreements
from clinicloop.warehouse.policies.day_results import ComplaintResult, DayResult


def lived(seed, days=10, declined=0.09, wait=8, profit=2000, requests=4):
    """Days that are predicted to decline 9%, wait 8 minutes and earn 2,000, each with its luck."""
    random, results = np.random.default_rng(seed), []
    for _ in range(days):
        luck, asked = random.gamma(2, 0.5), 1 + random.poisson(requests - 1)
        refused = random.binomial(asked, min(declined * luck, 1))
        waited = random.exponential(wait * luck, asked - refused).sum()
        injury = ComplaintResult(asked, refused, 0.09, asked - refused, waited, 8)
        earned = random.normal(profit, 350)
        results.append(DayResult(date.min, 1, 2000, earned, 25, 25, {"injury": injury}, 1))
    return results


def flagged_share(measure, **truth):
    found = (disagreements(lived(seed, **truth)) for seed in range(100))
    return np.mean([any(each.measure == measure for each in own) for own in found])


def test_chance_alone_is_seldom_flagged():
    for size in ({"days": 5}, {"days": 20}, {"days": 20, "requests": 40}):
        assert np.mean([bool(disagreements(lived(seed, **size))) for seed in range(100)]) <= 0.05


def test_a_real_gap_is_flagged_and_named():
    assert flagged_share("declines", days=20, declined=0.34, requests=10) > 0.75
    assert flagged_share("waits", days=20, wait=25, requests=10) > 0.6
    assert flagged_share("profit", profit=1400) > 0.9
    assert flagged_share("profit", profit=1400, days=4) == 0


def test_days_that_did_not_follow_the_advice_are_not_held_to_its_predictions():
    days = lived(0, profit=1000)
    assert disagreements(days)
    for share in (None, 0, 0.4):
        assert not disagreements([day._replace(followed_share=share) for day in days])


def test_a_third_of_injuries_declined_against_a_tenth():
    counts = [(4, 2), (3, 1), (5, 2), (4, 2), (2, 0), (5, 2), (3, 0), (5, 2), (3, 0), (4, 2)]
    results = [
        DayResult(
            date.min, 1, 9, 9, 9, 0, {"injury": ComplaintResult(n, declined, 0.1, 0, 0, 8)}, 1
        )
        for n, declined in counts
    ]
    (found,) = disagreements(results)
    assert found.message == "For injury, 34% of requests were declined where 10% was predicted."


def test_a_clinic_that_records_no_declines_is_not_flagged_for_having_none():
    assert flagged_share("declines", days=20, declined=0, requests=40) == 0
