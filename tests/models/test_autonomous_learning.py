"""What the preset `autonomous` learns, and what it must not, in the model."""

import numpy as np
import pytest
from scipy.linalg import solve_toeplitz
from scipy.signal import butter, lfilter, sosfilt
from spikeloom.host.spike_trains.scoring import score
from spikeloom.models.classifiers.autonomous import layout
from spikeloom.models.classifiers.autonomous.fitting import blank_calibration
from spikeloom.models.classifiers.autonomous.naming import Names
from spikeloom.models.core import CoreModel, in_order
from spikeloom.models.design import Design
from spikeloom.sim.synthetic import synthesize
from stand_ins.troubles import synthesize_troubles
from stand_ins.wires import Wires
from support.designs import counts, noise, run_in_pieces, with_pulses
from support.matched_cases import planted, poisson

RATE = 30_000
CLEAR = {"firing_hz": (10, 10), "amplitude_uv": (100, 220), "separation": 14}


class Chip:
    """A core from reset, and the names that a host would give its units."""

    def __init__(self, channels=1, rate=RATE, **changes):
        self.design = Design.from_preset("autonomous", channels=channels, rate=rate, **changes)
        self.model, self.names = CoreModel(self.design), Names(self.design)

    def hear(self, samples):
        return self.names.renamed(in_order(self.model.run(samples)))

    def notes(self, channel=0):
        tables = [self.model.read_channel(each) for each in range(self.design.channels)]
        return self.names.noted(blank_calibration(self.design).with_tables(tables)).channels[channel].notes

    def words(self):
        return self.model.read_channel(0)[layout.TABLE]["word"]


def names_given(made, events, neuron):
    """For each spike of the neuron on wire 0, the unit of the event that lies nearest, or -1."""
    spikes, events = made.truth[made.truth[:, 2] == neuron, 0], events[events[:, 2] >= 0]
    distances = np.abs(spikes[:, None] - events[:, 0])
    return np.where(distances.min(axis=1) <= 12, events[distances.argmin(axis=1), 2], -1)


def name_of(made, events, neuron):
    """The one name that nearly all its spikes get."""
    given = names_given(made, events, neuron)
    name = int(np.median(given))
    assert name >= 0 and np.mean(given == name) > 0.85
    return name


@pytest.mark.parametrize("rate", [15_000, 24_000, 30_000, 40_000])
def test_units_are_found_from_reset_and_none_on_an_empty_wire(rate):
    made = synthesize(4, rate, 30, seed=9, units=(0, 1, 2, 3), amplitude_uv=(90, 220), separation=12)
    chip = Chip(4, rate)
    events = chip.hear(made.samples)
    assert score(made.truth, events, rate, 20)["accuracy"] > 0.92
    assert [len(chip.notes(channel)["units"]) for channel in range(4)] == [0, 1, 2, 3]
    early = events[events[:, 0] < rate // 2]
    assert len(early) > 5 and (early[:, 2] == -1).all()


@pytest.mark.parametrize("size", [15, 60, 300])
def test_noise_and_whitening_are_those_of_a_floating_point_fit(size):
    samples = counts(lfilter([1, 1], [1, -0.7], noise(40 * RATE, sigma=size), axis=0))
    chip = Chip(threshold={"factor": 7})  # it learns from triggers, of which Gaussian noise gives few
    assert not (chip.hear(samples)[:, 2] >= 0).any()
    shape = chip.design.classifier.shape
    filtered = sosfilt(butter(2, 250, "highpass", fs=RATE, output="sos"), samples[:, 0])[:: shape.stride]
    lags = [filtered[lag:] @ filtered[: len(filtered) - lag] for lag in range(shape.order + 1)]
    best = np.r_[1, -solve_toeplitz(lags[:-1], lags[1:])]
    learned = chip.words()[shape.whitening : shape.first_slot][::-1] / 4096
    assert (
        lfilter(learned, 1, filtered).var() < 1.02 * lfilter(best, 1, filtered).var() < 0.8 * filtered.var()
    )
    assert chip.notes()["noise"] == pytest.approx(filtered.std(), rel=0.1)


def test_a_late_neuron_is_sorted_within_10_s_and_a_silent_one_keeps_its_name():
    wires, chip = Wires([3], seed=1, **CLEAR), Chip()

    def stretch(seconds, sizes):
        made = wires.next(seconds, sizes)
        return made, chip.hear(made.samples)

    stretch(10, (1, 1, 0))
    before = stretch(5, (1, 1, 0))
    stretch(10, (0, 1, 1))
    late = name_of(*stretch(5, (0, 1, 1)), 2)
    stretch(45, (0, 1, 1))
    after = stretch(4, 1)
    names = [name_of(*after, neuron) for neuron in range(3)]
    assert names == [name_of(*before, 0), name_of(*before, 1), late] and sorted(names) == [0, 1, 2]


def test_drift_is_followed_unless_frozen():
    def learned(chip):
        """The doubt is a part of sorting, and so goes on."""
        words = chip.words().copy()
        words[layout.TURN] %= layout.DOUBT_ONE
        return words[layout.LOOKS :]

    def last_accuracy(frozen):
        wires, chip = Wires([2], seed=3, **CLEAR), Chip()
        chip.hear(wires.next(15).samples)
        chip.model.frozen, held = frozen, learned(chip)
        for size in np.linspace(1, 0.45, 16):
            made = wires.next(5, size)
            events = chip.hear(made.samples)
        assert np.array_equal(learned(chip), held) == frozen and len(chip.notes()["units"]) == 2
        return score(made.truth, events, RATE)["accuracy"]

    assert last_accuracy(False) > 0.85 > 0.6 > last_accuracy(True)


def test_a_number_that_goes_to_another_neuron_gets_another_name():
    wires, chip = Wires([4], seed=3, **CLEAR), Chip(classifier={"slots": 3, "patience_s": 3})
    holders = []
    for neuron in range(4):
        chip.hear(wires.next(5, 0).samples)
        chip.hear(wires.next(10, np.arange(4) == neuron).samples)
        made = wires.next(3, np.arange(4) == neuron)
        assert name_of(made, chip.hear(made.samples), neuron) == neuron
        holders.append(chip.names.units(0)[neuron]["number"])
    assert len(set(holders)) < 4
    assert [unit.get("retired", False) for unit in chip.notes()["units"]] == [True, True, True, False]


def test_two_units_of_one_neuron_are_merged_and_an_event_says_so():
    wires, chip = Wires([1], seed=4, **CLEAR), Chip()
    chip.hear(wires.next(15).samples)
    shape, words, number = chip.design.classifier.shape, chip.words(), chip.names.units(0)[0]["number"]
    slots, twin = words[shape.first_slot :].reshape(shape.slots, -1), (number + 1) % shape.slots
    slots[twin] = slots[number]
    slots[twin, layout.TEMPLATE :] += 8
    slots[twin, layout.COUNT] = 20
    chip.model.load_channel(0, {layout.TABLE: {"word": words}})
    events = chip.hear(wires.next(40).samples)
    (told,) = events[events[:, -1] >= 0]
    assert (told[2], told[-1]) == (0, 1) and chip.notes()["units"][1]["merged_into"] == 0
    assert 1 in events[:, 2] and 1 not in events[events[:, 0] > told[0], 2]


def test_mains_pulses_are_no_unit():
    made, chip = synthesize_troubles("hum", RATE, 30, seed=5), Chip()
    events = chip.hear(made.samples)
    assert score(made.truth, events, RATE, 20)["precision"] > 0.9
    assert len(chip.notes()["units"]) == 2 and "regular pulses" in chip.notes()["discarded"][0]["reason"]


def test_artefacts_rails_and_dead_wires_teach_nothing():
    random, frames = np.random.default_rng(0), 40 * RATE
    samples = noise(frames, 6, sigma=50)
    samples[:, 0], samples[:, 1] = 1234, random.integers(0, 2, frames)
    samples = with_pulses(samples, range(RATE // 4, frames, RATE // 2), -1500, 2)  # regular, and spike-sized
    samples = with_pulses(samples, random.integers(99, frames - 99, 300) // 40 * 40, -25_000, 3)
    for start in random.integers(frames, size=60):
        samples[start : start + random.integers(3000), 4] = 32767
        samples[start : start + 3000, 5] = counts(noise(3000, sigma=700, seed=start))[: frames - start, 0]
    chip = Chip(6)
    events = chip.hear(samples)
    assert chip.model.counters()["triggers"] > 5000 and not (events[:, 2] >= 0).any()
    assert all(chip.notes(channel)["units"] == [] for channel in range(6))
    assert "dead" in chip.notes(0)["warnings"][0]


def test_what_is_learned_depends_on_neither_chunks_nor_neighbours():
    samples = synthesize(3, RATE, 8, seed=1, units=2, firing_hz=(15, 25)).samples
    together, alone = Chip(3), Chip()
    events = together.hear(samples)
    cuts = np.sort(np.random.default_rng(0).integers(len(samples), size=60))
    pieces = alone.names.renamed(run_in_pieces(alone.model, samples[:, :1], cuts))
    assert np.array_equal(pieces, events[events[:, 1] == 0]) and (pieces[:, 2] >= 0).sum() > 50
    assert np.array_equal(together.words(), alone.words())


@pytest.mark.parametrize("crowds", [True, False])
def test_pulses_that_come_on_all_wires_at_irregular_times_get_no_lasting_name(crowds):
    licks = poisson(8, 20, 9)
    wires = [
        planted(20 * 30000, [(poisson(15, 20, n), 500, 3, 0.3), (licks, -600, 5, 0.3)], seed=n)
        for n in range(4)
    ]
    model = CoreModel(Design.from_preset("autonomous", channels=4, classifier={"crowds": crowds}))
    events = model.run(np.hstack([samples for samples, _ in wires]))
    late = events[(events[:, 2] >= 0) & (events[:, 0] > 15 * 30000), 0]
    on_licks = np.abs(late[:, None] - licks).min(axis=1) < 10
    assert (~on_licks).sum() > 200 and (on_licks.sum() < 10 if crowds else on_licks.sum() > 100)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_neuron_that_shrinks_within_bursts_stays_one_unit(seed):
    random, leads = np.random.default_rng(seed), poisson(9, 39, seed)
    leads = leads[np.diff(leads, prepend=0) > 1500]
    bursts = [lead + np.cumsum([0, *random.uniform(100, 240, random.integers(4))]) for lead in leads]
    sizes = np.concatenate([np.array([800, 660, 580, 540])[: len(burst)] for burst in bursts])
    samples, truth = planted(40 * RATE, [(np.concatenate(bursts), sizes, 3.0, 0.4)], seed=seed)
    events = Chip().hear(samples)
    assert score(truth, events, RATE, 20)["accuracy"] > 0.95
