"""Which mean waveforms are interference, and which channels may bear witness to that."""

import numpy as np
import pytest
from spikeloom.models.training.health.survey import Survey
from spikeloom.models.training.neurons.artefacts import Seen, artefact
from spikeloom.models.training.neurons.verdicts import interference
from spikeloom.models.training.pipeline import Samples
from spikeloom.sim import synthetic_layouts as layouts
from spikeloom.sim.synthetic import synthesize
from spikeloom.sim.synthetic_neurons import Curve
from spikeloom.sim.synthetic_sites import synthesize_sites

RATE = 30_000
MS = np.arange(-60, 61) / 30
SPIKE = 200 * (0.3 * np.exp(-(((MS - 0.5) / 0.35) ** 2)) - np.exp(-((MS / 0.17) ** 2)))
RIPPLE = -150 * np.cos(2 * np.pi * 0.18 * MS)
LIGHT = -300 * (np.exp(-MS.clip(0)) - np.exp(-MS.clip(0) / 0.08))
PULSE = 3000 * np.select([MS < -0.2, MS < 0, MS < 0.2], [0, -1, 1], 0)


def reason(near, far=(), sigmas=30.0):
    rows = np.array([*near, *far])
    cuts = rows + np.random.default_rng(0).normal(0, 9, (30, *rows.shape))
    cuts[3] += PULSE  # which hits one spike by chance
    judged = artefact(Seen.of(cuts, len(near), RATE, sigmas))
    return judged and judged.reason


def test_a_spike_is_interference_only_if_far_sites_show_it_too():
    assert reason([SPIKE], [0.7 * SPIKE, 1.2 * SPIKE, 0 * SPIKE]) == "pulses that come alike on all sites"
    assert reason([SPIKE], [0.7 * SPIKE, 0 * SPIKE, -0.1 * SPIKE]) is None


def test_a_tetrodes_own_wires_are_asked_only_without_far_ones():
    assert reason([SPIKE] * 4) and not reason([SPIKE] * 4, [0 * SPIKE] * 3)
    assert not reason([SPIKE, SPIKE, SPIKE, 0.8 * SPIKE])


def test_a_ripple_is_no_neuron_but_a_spike_that_rides_on_it_is():
    assert "ripple" in reason([RIPPLE]) and "ripple" in reason([RIPPLE + SPIKE / 10], [RIPPLE] * 3)
    assert reason([RIPPLE + SPIKE / 2], [RIPPLE] * 3) is None
    assert reason([RIPPLE + 120 * np.sin(3 * MS) * np.exp(-(MS**2))], [RIPPLE] * 3) is None  # however broad


def test_one_wire_tells_light_and_a_stimulator_by_their_shapes():
    assert "steps" in reason([LIGHT]) and "steep" in reason([PULSE], sigmas=600)


@pytest.mark.parametrize("stretch", [0.7, 1, 4])
def test_no_spike_is_interference_however_wide_or_tall(stretch):
    random = np.random.default_rng(0)
    assert not any(reason([2000 * Curve.spike(random).stretched(stretch)(MS)], sigmas=600) for _ in range(50))


def test_spikes_that_were_counted_twice_keep_no_clock():
    times = np.cumsum(np.random.default_rng(0).exponential(2000, 50))
    assert interference(np.sort([*times, *(times + 0.04)]), SPIKE, RATE).kind == "neuron"


def witnesses(samples):
    return Survey(Samples(samples), RATE, 3).witnesses


def test_only_separate_electrodes_are_each_others_witnesses():
    separate = synthesize(4, RATE, 3, units=1).samples
    assert witnesses(separate)[0].tolist() == [1, 2, 3]
    assert not witnesses(np.tile(separate[:, :1], 4))
    copied = witnesses(separate[:, [0, 0, 0, 1, 2, 3]] * np.int16([1, 1, -1, 1, 1, 1]))
    assert copied[0].tolist() == [3, 4]
    assert not witnesses(synthesize_sites(layouts.tetrodes(1), RATE, 3, units=5).samples)
