"""What the continued learner must not name, and must not overlook, on a probe. It is given a white signal."""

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
        for time in self.random.uniform(-1e6, 0, 40):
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
