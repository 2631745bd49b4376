import numpy as np
import pytest

from clinicloop.common.chance import Gap, Level


@pytest.mark.parametrize(
    ("level", "samples", "share"),
    [(Level.CLEAR, None, 0.1), (Level.CLEAR, 4, 0.1), (Level.STRICT, None, 0.0027)],
)
def test_how_often_luck_alone_passes_each_level(level, samples, share):
    draws = np.random.default_rng(0).normal(size=(20_000, 4))
    errors = draws.std(axis=1, ddof=1) / 2 if samples else np.full(len(draws), 0.5)
    gaps = (Gap.of(*each, samples) for each in zip(draws.mean(axis=1), errors, strict=True))
    passed = np.mean([gap.is_beyond_chance(level) for gap in gaps])
    assert passed == pytest.approx(share, abs=3 * (share / len(draws)) ** 0.5)


def test_a_sure_gap_that_is_too_small_to_matter_does_not_count():
    assert Gap(-2, 0).is_beyond_chance(least=1)
    assert not Gap(-2, 0).is_beyond_chance(least=2)
    assert not Gap(0, 0).is_beyond_chance()
