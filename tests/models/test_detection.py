"""Detectors, thresholds and the trigger against floating-point definitions."""

import numpy as np
import pytest
from spikeloom.models.core import CoreModel
from spikeloom.models.design import Design
from spikeloom.models.front_end.chain import FrontModel
from spikeloom.models.numerics.fixed import log_code, signed_digits
from spikeloom.models.numerics.logarithm import log_codes
from support.designs import counts, derivative, noise, with_pulses


def detect(design, trace):
    front = FrontModel(design)
    return front, front.detect({"value": counts(trace).T.copy()})


def threshold_of(front):
    return 2 ** (front.models["threshold"].threshold[0] / 32 - 1)


def test_log_codes_are_logarithms():
    scores = np.unique(np.geomspace(1, 2**48, 3000).astype(np.int64))
    codes = log_codes(scores[None])[0]
    assert np.abs(codes + 0.5 - 32 * (1 + np.log2(scores))).max() < 0.9
    assert [log_code(score) for score in [0, *scores.tolist()]] == [0, *codes]


@pytest.mark.parametrize(("dtype", "bits"), [(np.int16, 15), (np.int32, 31), (np.uint32, 32), (np.int64, 53)])
def test_log_codes_change_exactly_at_each_step(dtype, bits):
    steps = {mantissa << length >> 7 for mantissa in range(64, 129) for length in range(bits + 1)}
    scores = sorted({step + side for step in steps for side in (-1, 0)} - {-1, 1 << bits})
    assert log_codes(np.array([scores], dtype))[0].tolist() == [log_code(score) for score in scores]


@pytest.mark.parametrize(("width_ms", "width"), [(0, 2), (0.1, 3), (0.2, 6)])
def test_the_smoothing_is_that_of_two_boxes(width_ms, width):
    trace = counts(noise(500, 2, 3000))
    spec = Design.from_preset("pursuit", channels=2, detector={"width_ms": width_ms}).detector
    model = spec.model()
    score = np.hstack([model.run({"value": part.T})["score"] for part in np.split(trace, [1, 4, 200])])
    triangle = np.convolve(np.ones(width), np.ones(width))
    assert np.array_equal(score, [np.abs(np.convolve(row, triangle))[:500] for row in trace.T])
    assert spec.delay == width - 1


def test_signed_digits_add_up():
    assert all(sum(sign << shift for sign, shift in signed_digits(n)) == n for n in range(-300, 300))
    assert len(signed_digits(255)) == 2


@pytest.mark.parametrize("lag", [1, 3])
@pytest.mark.parametrize("smooth", [False, True])
def test_neo_is_the_energy_operator(lag, smooth):
    design = derivative(detector={"lag_ms": lag / 30, "smooth": smooth, "score_bits": 30})
    x = counts(noise(500, sigma=3000))[:, 0].astype(float)
    energy = x**2 - np.roll(x, lag) * np.roll(x, -lag)
    expected = np.maximum(np.convolve(energy, [0.25, 0.5, 0.25], "same") if smooth else energy, 0)
    score = np.roll(detect(design, x[:, None])[1]["score"][0], -design.detector.delay)
    assert np.abs(score - expected)[10:-10].max() < 1


@pytest.mark.parametrize("kind", ["neo", "amplitude"])
@pytest.mark.parametrize(
    ("polarity", "found"), [("both", [1000, 2000]), ("negative", [1000]), ("positive", [2000])]
)
def test_polarity_and_peak_time(kind, polarity, found):
    design = derivative(
        detector={"kind": kind, "polarity": polarity},
        threshold={"floor": 400 if kind == "amplitude" else 180},
    )
    x = with_pulses(with_pulses(noise(3000, sigma=5), [1000], -800), [2000], 800)
    samples = CoreModel(design).run(x)[:, 0]
    assert len(samples) == len(found) and np.abs(samples - found).max() <= 1


@pytest.mark.parametrize("sigma", [5, 50, 2000])
def test_the_threshold_settles_at_a_multiple_of_the_noise(sigma):
    design = derivative(detector={"kind": "amplitude"}, threshold={"factor": 8})
    front, _ = detect(design, noise(6000, sigma=sigma))
    assert threshold_of(front) == pytest.approx(8 * 0.6745 * sigma, rel=0.1 if sigma > 5 else 0.5)


def test_the_threshold_follows_the_noise_but_not_the_spikes():
    design, quiet = derivative(), noise(60000)
    alone = threshold_of(detect(design, quiet)[0])
    busy = threshold_of(detect(design, with_pulses(quiet, range(300, 59900, 300), 3000))[0])
    louder = threshold_of(detect(design, np.vstack([quiet, 2 * quiet]))[0])
    assert busy == pytest.approx(alone, rel=0.25)
    assert louder == pytest.approx(4 * alone, rel=0.25)


def test_the_floor_keeps_a_quiet_channel_silent():
    x = noise(30000, sigma=1.7)
    hits = [
        detect(derivative(threshold={"factor": 2, "floor": floor}), x)[1]["hit"].sum() for floor in (2, 8)
    ]
    assert hits[0] > 100 and hits[1] == 0


def test_the_rms_rule_is_the_papers():
    x = with_pulses(noise(90000), range(200, 89900, 500), 400)
    beats = detect(derivative(threshold={"kind": "rms"}), x)[1]
    score, hit = beats["score"][0, 45000:].astype(float), beats["hit"][0, 45000:]
    rms = np.sqrt(np.mean(score**2))
    assert hit.sum() > 100
    assert hit[score > 3.3 * rms].all() and not hit[score < 2.7 * rms].any()


def test_trigger_takes_the_largest_peak_then_rests_then_ignores_tails():
    times = {"confirm_ms": 0.2, "dead_ms": 0.5, "tail_ms": 2, "tail_ratio": 0.5}
    design = derivative(detector={"kind": "amplitude"}, threshold={"floor": 100, "factor": 2}, trigger=times)
    x = np.zeros((900, 1))
    for sample, height in {500: 400, 504: 900, 512: 2000, 530: 400, 540: 500, 601: 200}.items():
        x[sample] = height
    assert (np.flatnonzero(detect(design, x)[1]["fire"]) - 6).tolist() == [504, 540, 601]


def test_derivative_features_are_the_extrema_of_the_spike():
    shape = np.array([0, -30, -120, -400, -700, -820, -600, -200, 100, 260, 300, 240, 150, 80, 30, 0])
    x = counts(noise(4000, sigma=2))
    x[1000 : 1000 + len(shape), 0] = shape
    x[3000 : 3000 + len(shape), 0] = -shape
    words = detect(derivative(threshold={"floor": 100}), x)[1]["words"]
    slopes, height = np.diff(shape), np.ptp(shape) // 2
    assert words.tolist() == [[slopes.max(), slopes.min(), height], [-slopes.min(), -slopes.max(), height]]
