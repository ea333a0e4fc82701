"""What the continued learner must not name, and must not overlook, on a probe. It is given a white signal."""

from dataclasses import replace

import numpy as np
import pytest
from spikeloom.models.training.continued.comparing import likeness
from spikeloom.models.training.continued.learner import Learner
from spikeloom.models.training.continued.lengths import Lengths
from spikeloom.models.training.continued.listening import Block
from spikeloom.models.training.continued.motion import Motion
from spikeloom.models.training.continued.space import Space
from spikeloom.models.training.continued.unit import Unit
from spikeloom.models.training.continued.windows import Window, in_counts
from spikeloom.models.training.neurons.artefacts import Seen
from spikeloom.models.training.neurons.crowd import crowd_peaks, without_crowd
from spikeloom.models.training.neurons.findings import Emitter, Findings
from spikeloom.models.training.neurons.verdicts import keeps_time_with
from spikeloom.sim import synthetic_layouts as layouts

RATE, FRAMES = 30_000, 15_000
GEOMETRY, LENGTHS = layouts.neuropixels_2(32), Lengths.at(RATE, 2.0, sites=16)
SAMPLES = np.arange(LENGTHS.length) - LENGTHS.before
COURSE = 0.4 * np.exp(-(((SAMPLES - 10) / 7) ** 2)) - np.exp(-((SAMPLES / 4) ** 2))


def field(site, sigmas, reach_um=25.0):
    wave = np.outer(np.exp(-GEOMETRY.distances(site) / reach_um), COURSE)
    return np.vstack([wave * sigmas / np.linalg.norm(wave), 0 * COURSE]).astype(np.float32)


class Probe:
    def __init__(self, shift=0):
        self.space, self.random, self.frame = Space(GEOMETRY, np.eye(32)), np.random.default_rng(0), 0
        self.learner = Learner(self.space, LENGTHS, Motion(self.space, ()), RATE, 20)
        self.learner.motion = self.learner._listener.motion = motion = Motion(self.space, [shift])
        motion._usual[:] = 0

    def knows(self, site, wave, state, name=None):
        unit = Unit(self.space, LENGTHS, site, 0, state, born=-1)
        sites, unit.name = unit.sites(0), name
        for time in np.sort(self.random.uniform(-1e6, 0, 40)):
            unit.fire(time, 1.0)
            unit.take(
                [Window(time, 0, sites, in_counts((wave + self.random.normal(0, 1, wave.shape))[sites]))]
            )
        unit.refit()
        self.learner.units.append(unit)
        return unit

    def hears(self, blocks, *trains):
        """Each train is a site, a wave, and its frames in every block."""
        for _ in range(blocks):
            white = self.random.normal(0, 1, (33, FRAMES)).astype(np.float32)
            white[-1], triggers = 0, []
            jitter = int(self.random.integers(200))
            for site, wave, frames in trains:
                for frame in frames:
                    at = frame + jitter + frame * jitter % 97  # so that it keeps no clock
                    white[:, at - LENGTHS.before :][:, : LENGTHS.length] += wave
                    triggers.append((site, at))
            recorded = np.round(40 * white[:-1].T).astype(np.int16)
            self.learner.learn(Block(self.frame, white, recorded, 1, 0.5, *np.array(triggers).T))
            self.frame += FRAMES
        return [change.name for change in self.learner.changes if change.what == "new"]


def test_a_broad_template_does_not_swallow_a_spike_that_it_leaves_standing():
    probe = Probe()
    probe.knows(2, field(2, 12, reach_um=400), "background")
    assert probe.hears(8, (14, field(14, 22, reach_um=14), [2000, 9000])) == [(14, 0)]


def test_the_background_does_not_swallow_a_neuron_that_is_a_little_larger():
    probe = Probe()
    probe.knows(14, field(14, 9.0), "background").count = 500
    assert probe.hears(12, (14, field(14, 15), [2000, 6000, 11000])) == [(14, 0)]


def test_a_rare_echo_of_a_busy_neuron_gets_no_name():
    """By the time that it has enough spikes, the neuron has had over a thousand."""
    probe, whole, frames = Probe(), field(28, 60), list(range(1000, 14_000, 200))
    probe.knows(28, whole, "named", (28, 0))
    for _ in range(10):
        probe.hears(1, (28, whole, frames))
        assert not probe.hears(1, (28, whole, frames), (2, field(2, 25), frames[5:6]))
    assert [unit.is_part for unit in probe.learner.units if unit.anchor < 8] == [True]


def test_a_few_spikes_are_no_part_of_many_units_by_chance():
    random = np.random.default_rng(0)
    others = [np.sort(random.uniform(0, 1e6, 500)) for _ in range(200)]
    assert not keeps_time_with(np.sort(random.uniform(0, 1e6, 8)), others)
    assert keeps_time_with(others[7][::60] + 30, others)


@pytest.mark.parametrize(
    ("site", "shift", "named"), [(0, 14, False), (0, 0, True), (0, -14, True), (12, 14, True)]
)
def test_a_neuron_that_motion_brings_in_from_beyond_the_shank_waits_for_its_name(site, shift, named):
    assert bool(Probe(shift).hears(8, (site, field(site, 25), [2000, 9000]))) == named


def test_weak_neighbours_that_training_has_parted_stay_apart():
    probe, own = Probe(), field(14, 10.5)
    other = own * np.where(np.arange(33) % 2, 1.45, 0.75)[:, None].astype(np.float32)
    first, second = probe.knows(14, own, "named", (14, 0)), probe.knows(14, other, "named", (14, 1))
    assert likeness(first, second, 0).same is False
    assert likeness(first, probe.knows(14, own, "named", (14, 2)), 0).same is True


def test_a_rare_neuron_is_not_merged_into_a_busy_one_whose_windows_are_all_newer():
    probe, own = Probe(), field(14, 45)
    busy, rare = probe.knows(14, own, "named", (14, 0)), probe.knows(14, 0.72 * own, "named", (14, 1))
    busy.windows = [replace(window, time=window.time + 1e6) for window in busy.windows]
    busy.born = rare.born = 0
    for unit, count in ((busy, 2000), (rare, 40)):
        for time in np.linspace(-1e6, 1e6, count).tolist():
            unit.fire(time + len(unit.history) % 7, 1.0)
    assert likeness(busy, rare, 0).same is False
    assert not likeness(busy, rare, 10).same  # where neither has been heard


@pytest.mark.parametrize(
    ("crowd_peak", "sigmas", "named"), [(0, 13, True), (400, 13, False), (400, 17, True)]
)
def test_a_faint_neuron_gets_no_name_among_a_crowd_of_distant_ones(crowd_peak, sigmas, named):
    probe = Probe()
    probe.space.crowd_peaks[:] = crowd_peak
    assert bool(probe.hears(10, (14, field(14, sigmas), [2000, 6000, 11000]))) == named


@pytest.mark.parametrize(("hertz", "kind"), [(0.1, "neuron"), (1, "background")])
def test_training_tells_a_crowd_by_the_rate_of_the_background(hertz, kind):
    emitters = [
        Emitter(np.arange(50), 3),
        Emitter(np.arange(50), 9),
        Emitter(np.arange(640 * hertz), 20, "background"),
    ]
    seen = [Seen(peak * COURSE[None], np.zeros((0, 1)), RATE, 12.0) for peak in (30, 60, 10)]
    peaks = crowd_peaks(Findings(emitters), GEOMETRY, np.full(32, 10.0), seconds=20)
    assert [each.kind for each in without_crowd(Findings(emitters), seen, peaks).emitters[:2]] == [
        kind,
        "neuron",
    ]
