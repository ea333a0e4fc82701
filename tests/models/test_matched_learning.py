import numpy as np
import pytest
from scipy.signal import butter, sosfilt
from spikeloom.host.spike_trains.scoring import score
from spikeloom.models.classifiers.matched import formats
from spikeloom.models.classifiers.matched.stored import stored_units
from spikeloom.models.training.alignment import best_fit, cut
from spikeloom.models.training.labelling import Labelling
from spikeloom.sim.synthetic import synthesize
from support.matched_cases import RATE, learn, planted, poisson, run, shape, unit_counts

SHAPES = [(500, 2.0, 0.5), (420, 3.5, 0.3), (-450, 2.5, 0.2), (900, 2.8, 0.7), (330, 1.3, 0.1)]


def population(count, seconds=20, hz=12):
    return planted(seconds * RATE, [(poisson(hz, seconds, unit), *SHAPES[unit]) for unit in range(count)])


def accuracy(calibration, samples, truth, start=0):
    return score(truth, run(calibration, samples)[0], calibration.design.rate, start)["accuracy"]


@pytest.mark.parametrize("rate", [15000, 24000, 30000, 40000])
def test_it_finds_how_many_units_there_are(rate):
    made = synthesize(4, rate, 25, seed=rate, units=(0, 1, 2, 3), separation=10, amplitude_uv=(90, 260))
    calibration = learn(made.samples, rate, 15)
    assert unit_counts(calibration) == [0, 1, 2, 3]
    assert accuracy(calibration, made.samples, made.truth, 15) > 0.93


def test_dead_and_barely_alive_channels_give_no_units_and_no_events():
    random, frames = np.random.default_rng(0), 5 * RATE
    columns = [np.zeros(frames), np.full(frames, 700), np.full(frames, 32767), random.integers(0, 2, frames)]
    samples = np.column_stack([*columns, random.normal(0, 1.5, frames).round()]).astype(np.int16)
    calibration = learn(samples)
    assert unit_counts(calibration) == [0] * 5 and len(run(calibration, samples)[0]) <= 2


@pytest.mark.parametrize("frames", [1, 100, 3000, 7000])
def test_a_very_short_recording_gives_no_units(frames):
    assert unit_counts(learn(population(1, 1)[0][:frames])) == [0]


def test_an_inverted_recording_gives_the_same_events():
    samples = synthesize(1, RATE, 8, seed=3).samples
    events, inverted = (run(learn(each), each)[0] for each in (samples, -samples))
    assert (events[:, 2] >= 0).sum() > 200 and np.array_equal(events, inverted)


@pytest.mark.parametrize("gain", [0.07, 1, 25])
def test_the_amplifiers_gain_hardly_matters(gain):
    samples, truth = population(2, 10)
    samples = np.round(samples * float(gain)).astype(np.int16)
    assert accuracy(learn(samples), samples, truth) > 0.96


def test_a_nearly_noiseless_recording_is_not_split_by_sampling():
    samples, truth = planted(
        10 * RATE, [(poisson(20, 10, u), 12 * SHAPES[u][0], *SHAPES[u][1:]) for u in (0, 4)], 8
    )
    calibration = learn(samples)
    assert unit_counts(calibration) == [2] and accuracy(calibration, samples, truth) > 0.95


@pytest.mark.parametrize("size", [24000, 2500])
def test_stimulation_pulses_and_bursts_make_no_unit(size):
    samples, truth = population(2)
    trace = samples[:, 0] + 2000.0
    for start in range(7000, len(trace) - 400, 7500):
        trace[start : start + 312] += size * np.array(
            [*[1] * 6, *[-1] * 6, *np.exp(-np.arange(300) / 40) / 8]
        )
    trace[3 * RATE : 4 * RATE] += np.random.default_rng(1).normal(0, 900, RATE)
    samples = np.round(trace).astype(np.int16)[:, None]
    calibration = learn(samples)
    assert unit_counts(calibration) == [2] and accuracy(calibration, samples, truth, 4.02) > 0.93


@pytest.mark.parametrize("width", [1.5, 2.5])
def test_a_large_unit_that_fires_like_a_clock_is_still_a_unit(width):
    samples, truth = planted(5 * RATE, [(np.arange(900.0, 5 * RATE - 900, 1500), 1500, width, 0.4)])
    assert accuracy(learn(samples), samples, truth) > 0.98


def test_with_too_few_slots_it_says_so_and_keeps_the_rest_out():
    samples, truth = population(5)
    calibration = learn(samples)
    assert unit_counts(calibration) == [4]
    assert "found 5 units and kept the 4 best isolated" in calibration.channels[0].notes["warnings"][0]
    assert score(truth, run(calibration, samples)[0], RATE)["precision"] > 0.95
    assert accuracy(learn(samples, classifier={"units": 5}), samples, truth) > 0.93


def test_a_bursting_neuron_stays_one_unit():
    times = poisson(25, 20, 0)
    sizes = 800 * (1 - 0.35 * np.exp(-np.diff(times, prepend=0) / (0.03 * RATE)))
    samples, truth = planted(20 * RATE, [(times, sizes, 2.5, 0.4)])
    assert accuracy(learn(samples), samples, truth) > 0.98


def test_similar_units_that_fire_on_whole_samples_are_parted():
    trains = [(poisson(15, 20, seed).round(), size, 2.5, 0.4) for seed, size in ((0, 400), (1, 490))]
    samples, truth = planted(20 * RATE, trains)
    assert accuracy(learn(samples), samples, truth) > 0.9


def test_a_rare_unit_is_found_beside_a_busy_one():
    samples, truth = planted(20 * RATE, [(poisson(50, 20, 0), *SHAPES[0]), (poisson(2, 20, 1), *SHAPES[1])])
    calibration = learn(samples)
    assert unit_counts(calibration) == [2] and accuracy(calibration, samples, truth) > 0.97


def test_given_labels_keep_their_numbers_even_if_their_times_jitter():
    samples, truth = population(3, 10)
    jitter = np.random.default_rng(0).integers(-3, 4, len(truth))
    numbers = np.array([3, 0, 2])[truth[:, 2]]  # unit 1 has no spikes
    events = run(learn(samples, sorting={0: Labelling(truth[:, 0] + jitter, numbers)}), samples)[0]
    nearest = events[np.abs(events[:, 0] - truth[:, :1]).argmin(axis=1)]
    assert np.mean((nearest[:, 2] == numbers) & (np.abs(nearest[:, 0] - truth[:, 0]) <= 2)) > 0.96


def test_snr_and_isolation_match_the_planted_waveforms():
    trains = [(poisson(15, 20, seed), size, 1.5, 0.5) for seed, size in ((0, 600), (1, 450))]
    samples, truth = planted(20 * RATE, trains)
    calibration = learn(
        samples, sorting={0: Labelling(truth[:, 0], truth[:, 2])}, filter={"highpass_hz": 100}
    )
    notes = calibration.channels[0].notes["units"]
    waveform = shape(np.arange(-20, 50), 1.5, 0.5)
    assert [unit["snr"] for unit in notes] == pytest.approx(
        np.array([600, 450]) * -waveform.min() / 30, rel=0.15
    )
    assert [unit["isolation"] for unit in notes] == pytest.approx(
        [150 * np.linalg.norm(waveform) / 30] * 2, rel=0.15
    )


def test_cutting_and_fitting_reach_a_fraction_of_a_sample():
    steps = np.arange(-40, 60)
    for delay in np.linspace(-3, 3, 14):
        trace = shape(steps - delay, 2, 0.5)
        assert cut(trace, np.array([40 + delay]), 10, 30)[0] == pytest.approx(
            shape(steps[30:60], 2, 0.5), abs=0.02
        )
        assert best_fit(trace[None, 25:75], shape(steps[30:70], 2, 0.5), 5)[1][0] == pytest.approx(
            delay, abs=0.03
        )


def test_a_spike_that_is_sharper_than_the_noise_still_fits_closely():
    """Whitening would raise the top of the band, where it depends on how its samples fall."""
    spikes, truth = planted(20 * RATE, [(poisson(8, 20, 0), 1100, 0.85, 0.1)], noise=0)
    noise = sosfilt(
        butter(2, 7000, fs=RATE, output="sos"), np.random.default_rng(0).normal(0, 60, len(spikes))
    )
    samples = (spikes + noise[:, None]).round().astype(np.int16)
    calibration = learn(samples)
    assert unit_counts(calibration) == [1] and accuracy(calibration, samples, truth) > 0.95
    words = calibration.channels[0].tables[formats.TABLE]["word"]
    assert next(stored_units(calibration.design.classifier, words))[1].share > 0.5
