"""Pursuit on signals that once gave wrong names: artefacts, crowded spikes, and spikes of changing shape."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.signal import butter, sosfilt
from spikeloom.host import api
from spikeloom.host.spike_trains.scoring import score
from spikeloom.models.classifiers.pursuit.fitting.placing import Placing
from spikeloom.models.classifiers.pursuit.fitting.ripples import Ripples
from spikeloom.models.classifiers.pursuit.fitting.whitening import fit_whitening
from spikeloom.models.core import CoreModel, in_order
from spikeloom.models.design import Design
from spikeloom.models.geometry import Geometry
from spikeloom.models.training.neurons.families import is_remnant, is_variant
from spikeloom.models.training.neurons.verdicts import mains
from spikeloom.models.training.pipeline import Samples, train
from support.matched_cases import RATE, planted, poisson, shape

STEPS = np.arange(-30, 60)[:, None]
WAVES = [
    shape(STEPS, width, 0.3) * sizes
    for width, sizes in ((3, [600, 250, 100, 50]), (4, [100, 550, 250, 100]), (3.5, [80, 100, 300, 600]))
]


def on_sites(seconds, trains, waves=WAVES, seed=0):
    samples = np.random.default_rng(seed).normal(0, 30, (seconds * RATE, waves[0].shape[1]))
    for times, wave in zip(trains, waves, strict=False):
        np.add.at(samples, times[:, None] + STEPS[:, 0], wave)
    truth = [(time, 0, unit) for unit, times in enumerate(trains) for time in times]
    return np.round(samples).astype(np.int16), np.array(sorted(truth))


def events_of(calibration, samples):
    model = CoreModel(calibration.design)
    model.load(calibration)
    return in_order(model.run(samples)), model.counters()


def muscle(seconds, seed=0):
    """Noise of eight times the background for 60 ms in every 200, and where it is."""
    noise = sosfilt(
        butter(2, (200, 2500), "band", fs=RATE, output="sos"),
        np.random.default_rng(seed).normal(size=seconds * RATE),
    )
    inside = np.arange(len(noise)) % 6000 >= 4200
    return np.round(inside * noise * 250 / noise.std()).astype(np.int16)[:, None], inside


@cache
def tetrode():
    trains = [poisson(20, 4, seed).astype(int) for seed in range(3)]
    return train(
        Design.from_preset("tetrode", channels=4),
        Samples(on_sites(4, trains)[0]),
        trains=dict(enumerate(trains)),
    )


@cache
def wire(preset):
    samples, truth = planted(
        12 * RATE, [(poisson(20, 12, 1), 600, 3, 0.3), (poisson(20, 12, 2), 350, 6, 0.5)]
    )
    return train(Design.from_preset(preset, channels=1), Samples(samples)), samples, truth


@pytest.mark.parametrize(
    ("preset", "false_a_burst", "accuracy"),
    [("matched", 2.5, 0.9), ("pursuit", 1, 0.95), ("autonomous", 1, 0.8)],
)
def test_bursts_of_noise_give_few_names_and_sorting_goes_on_between_them(preset, false_a_burst, accuracy):
    """The noise has the spikes' own spectrum, and each of its 60 bursts gives over 50 triggers."""
    calibration, samples, truth = wire(preset)
    noise, inside = muscle(12)
    events, counters = events_of(calibration, samples + noise)
    calm = ~(inside | np.roll(inside, 3 * RATE // 1000))
    false = (1 - score(truth, events, RATE)["precision"]) * np.sum(events[:, 2] >= 0)
    assert counters["triggers"] > 60 * 50 and false < 60 * false_a_burst
    assert score(truth[calm[truth[:, 0]]], events[calm[events[:, 0]]], RATE)["accuracy"] > accuracy


def test_three_spikes_that_share_a_trigger_are_mostly_parted():
    times = np.arange(1000, 2 * RATE - 1000, 1500)
    gaps = 2 + np.arange(len(times)) % 3
    samples, truth = on_sites(2, [times, times + gaps, times - gaps], seed=1)
    pairs_only = replace(tetrode(), design=tetrode().design.replace(classifier={"looks": 2}))
    three, two = (
        score(truth, events_of(each, samples)[0], RATE, across=True) for each in (tetrode(), pairs_only)
    )
    assert three["recall"] > 0.7 and three["precision"] > 0.95 and two["recall"] < 0.3


def test_a_template_holds_the_sharp_lobes_that_come_before_its_trigger():
    steps = STEPS[:, 0]
    sharp = np.sin(steps * 2 * np.pi / 5.5) * np.exp(-((steps / 3.5) ** 2))
    wave = (900 * sharp + 520 * np.exp(-(((steps - 11) / 4.5) ** 2)))[:, None] * [1, 0.8, 0.4, 0.2]
    samples, truth = on_sites(4, [poisson(20, 4, 0).astype(int)], [wave])
    events = events_of(train(Design.from_preset("tetrode", channels=4), Samples(samples)), samples)[0]
    assert score(truth, events, RATE, across=True)["accuracy"] > 0.95


def test_a_population_burst_drops_no_trigger():
    """All three neurons fire in every cycle of a 180 Hz wave, for a whole second."""
    random, cycles = np.random.default_rng(0), np.arange(1000, RATE - 1000, 167)
    trains = [cycles + random.integers(-25, 25, len(cycles)) for _ in WAVES]
    samples, truth = on_sites(1, trains, seed=1)
    events, counters = events_of(tetrode(), samples)
    assert counters["dropped_triggers"] == 0 and score(truth, events, RATE, across=True)["accuracy"] > 0.7


def test_events_tell_their_amplitude_and_a_match_that_came_too_soon():
    times = np.arange(1000, 2 * RATE - 1000, 3000)
    samples = on_sites(2, [times, times[::2] + 22], [1.1 * WAVES[0], 0.9 * WAVES[0]], seed=1)[0]
    events, usual = (events_of(tetrode(), each)[0] for each in (samples, on_sites(2, [times], seed=2)[0]))
    fits, plain = (tetrode().design.classifier.fits(each) for each in (events, usual))
    named, refused = events[:, 2] >= 0, fits.refused >= 0
    assert named.sum() == len(times) and refused.sum() == len(times[::2])
    assert (events[refused, 2] == -1).all() and (fits.refused[refused] == events[named, 2][0]).all()
    assert 1.05 < np.median(fits.amplitude[named]) / np.nanmedian(plain.amplitude) < 1.15


def test_a_spike_that_reaches_beyond_its_sites_is_not_given_to_a_neighbour():
    places = 10.0 * np.arange(40)
    broad = 900 * np.exp(-(((places - 100) / 190) ** 2)) * shape(STEPS, 3, 0.3)
    small = 260 * np.exp(-(((places - 290) / 70) ** 2)) * shape(STEPS, 3, 0.3)
    trains = [np.arange(1000 + 700 * unit, 3 * RATE - 1000, 1513) for unit in range(2)]
    samples, truth = on_sites(3, trains, [broad, small])
    geometry = Geometry.of(np.column_stack([0 * places, places]))
    calibration = train(
        Design.from_preset("probe", channels=40),
        Samples(samples),
        geometry=geometry,
        trains=dict(enumerate(trains)),
    )
    assert score(truth, events_of(calibration, samples)[0], RATE, across=True)["accuracy"] > 0.95


def test_a_neuron_whose_spikes_widen_late_in_bursts_has_one_name():
    starts = np.arange(3000.0, 16 * RATE - 9000, 9000)[:, None] + np.random.default_rng(0).uniform(
        0, 900, (52, 1)
    )
    jitter = np.random.default_rng(1).uniform(0, 150, (2, 52, 3))
    early, late = (
        (starts + np.array(lags) + each).ravel()
        for lags, each in zip(([0, 1200, 2400], [3600, 4800, 5200]), jitter, strict=True)
    )
    samples, truth = planted(16 * RATE, [(early, 900, 3, 0.3), (late, 550, 4.5, 0.3)])
    events = api.sort(samples, "pursuit", rate=RATE).to_array()
    result = score(truth * [1, 1, 0], events, RATE)
    assert result["sorted_units"] == 1 and result["accuracy"] > 0.95


def test_neurons_that_fire_in_the_same_bouts_or_drive_each_other_stay_apart():
    random = np.random.default_rng(0)
    one, other = (
        np.sort((1000 * np.arange(40)[:, None] + random.uniform(0, 150, (40, 5))).ravel()) for _ in range(2)
    )
    assert not is_variant(other, one) and is_variant(one[np.arange(200) % 5 > 0] + 3, one)
    driven = np.sort(np.r_[one[::2] + 2.5, random.uniform(0, 40000, 25)])
    assert not is_remnant(driven, 5, [(one, 50)]) and is_remnant(one[::2] + 2.5, 5, [(one, 50)])


def test_ripples_are_not_blamed_on_the_mains():
    ripples = (1.7 * np.arange(20)[:, None] + np.arange(10) / 180).ravel()
    assert "ripple" in mains(ripples).reason and not mains(ripples).warning
    assert "60 Hz mains" in mains(np.arange(600) / 60).warning


def test_ripples_are_measured_and_spikes_and_muscle_noise_are_none():
    samples, frames = wire("pursuit")[1][:, 0], np.arange(12 * RATE)
    wave = 400 * (frames % RATE < 3000) * np.sin(2 * np.pi * 180 * frames / RATE)
    ripples = Ripples(2, RATE)
    for chunk in np.array_split(np.array([samples + wave, samples + muscle(12)[0][:, 0]]), 50, axis=1):
        ripples.add(chunk)
    assert not ripples.autocorrelation([1], 6).any()
    for channels in [0], [0, 1, 1, 1]:  # a group has them even if they show on only one of its sites
        assert 0.5 < ripples.autocorrelation(channels, 1)[0] / (400**2 / 2) < 1.1


def test_ripples_that_one_tetrode_shows_are_whitened_away_on_all():
    frames, geometry = np.arange(6 * RATE), Geometry.consecutive(8, 4)
    wave = 800 * (frames % RATE < 3000) * np.sin(2 * np.pi * 180 * frames / RATE)
    design, noise = (
        Design.from_preset("tetrode", channels=8),
        np.random.default_rng(0).normal(0, 30, (len(frames), 8)),
    )

    def gain_of_the_last(samples):
        source, placing = Samples(samples.astype(np.int16)), Placing.of(design.map, geometry)
        taps = fit_whitening(design, source, len(frames), placing).tables[7]["taps"]
        return abs(taps.sum()) / np.abs(taps).max()

    assert gain_of_the_last(noise + np.outer(wave, [1] * 4 + [0] * 4)) < gain_of_the_last(noise) / 4
