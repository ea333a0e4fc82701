"""The envelope detector and its l1 threshold."""

import numpy as np
import pytest
from scipy.signal import butter, sosfilt
from spikeloom.models.design import Design
from spikeloom.models.thresholds.mean import LEVEL_FRACTION
from support.designs import counts, noise

BLOCK = 4096


def test_the_envelope_follows_a_floating_point_one():
    spec = Design.from_preset("pcdc", channels=1).detector
    value = counts(noise(5000, sigma=400)).T.copy()
    value[0, 0] = 0
    rate = spec.context.rate
    high = sosfilt(butter(2, 1000, "highpass", fs=rate, output="sos"), value)
    exact = np.maximum(sosfilt(butter(2, 1500, fs=rate, output="sos"), np.abs(high)), 0)
    score = spec.model().run({"value": value})["score"]
    assert np.abs(score - exact).max() < 0.025 * exact.max()
    assert np.array_equal(spec.model().run({"value": -value})["score"], score)


def test_the_rate_is_halved_only_where_the_band_allows():
    assert [Design.from_preset("pcdc", rate=rate).decimation for rate in (15000, 24000, 30000)] == [1, 2, 2]


def levels(scores):
    """The level after each half block."""
    model = Design.from_preset("pcdc", channels=1, threshold={"renew_s": BLOCK / 15000}).threshold.model()
    found = []
    for half in scores.reshape(-1, 1, BLOCK // 2):
        model.run({"score": half})
        found.append(model.levels[0, 0] / (1 << LEVEL_FRACTION))
    return found


@pytest.mark.parametrize("size", [6, 50, 1500])
def test_the_level_is_the_mean_of_the_last_block(size):
    scores = np.random.default_rng(0).integers(size // 2, size + 1, 4 * BLOCK).astype(np.int32)
    scores[2 * BLOCK :] *= 2
    found = levels(scores)
    assert found[3] == found[4] == pytest.approx(scores[BLOCK : 2 * BLOCK].mean(), abs=0.13)
    assert found[5] == found[6] == pytest.approx(scores[2 * BLOCK : 3 * BLOCK].mean(), abs=0.13)


def test_artefacts_and_blanking_hardly_move_the_level():
    scores = np.full(4 * BLOCK, 40, np.int32)
    scores[BLOCK : BLOCK + 80], scores[2 * BLOCK : 3 * BLOCK] = 30000, 0
    assert all(40 <= level < 42 for level in levels(scores))
