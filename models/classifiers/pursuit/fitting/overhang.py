"""What a broad spike has beyond its template's end, or beyond its sites. Left alone, it would pass for another."""

from dataclasses import replace

import numpy as np

from ....design import Design
from ....training.neurons.findings import Emitter
from ....training.neurons.thresholds import LEAST_SPIKES
from ....training.neurons.waveforms import cut, evenly
from ..spec import Spec
from .footprints import Footprint, denoised
from .placing import NONE, Placing
from .templates import TRIGGERING_SIGMAS, Template, trigger_sizes

# A spike of this norm is looked for so far away, in so many spikes. It gets a template where it triggers often.
SPREADING_SIGMAS, SPREAD_UM, AVERAGED = 15.0, 300.0, 80
OUTLYING_SIGMAS, MOST_OUTSKIRTS = 3.5, 8


def overhang(design: Design, unit: Template) -> Footprint | None:
    """As the footprint of an emitter of its own, whose template then explains it; None if it is too faint."""
    spec = Spec.of(design)
    last = unit.anchor - spec.taps_before + spec.head - 1 + (spec.taps - spec.head) * spec.tail_stride
    return ending(design, unit, last)


def ending(design: Design, unit: Template, last: int) -> Footprint | None:
    """The same for all that follows the sample `last` of its wave."""
    spec = Spec.of(design)
    # The core fades the last tap out over one step.
    wave = unit.wave * np.clip((np.arange(unit.wave.shape[1]) - last) / spec.tail_stride, 0, 1)
    sizes, own = trigger_sizes(design, wave).max(axis=0), unit.footprint
    if sizes.max() < TRIGGERING_SIGMAS:
        return None
    peak = int(sizes.argmax())
    emitter = Emitter(own.emitter.times + (peak - own.before), own.emitter.channel, "overhang")
    scale = np.abs(own.wave).max() / np.abs(unit.wave).max()
    return replace(own, emitter=emitter, wave=(wave * scale).astype(np.float32), before=peak)


def outskirts(design: Design, placing: Placing, own: Footprint, residual: np.ndarray) -> list[Footprint]:
    """Returns a footprint for each further patch of sites on which a neuron's spikes trigger. No two share a site."""
    emitter, some = own.emitter, evenly(len(own.sizes), AVERAGED)
    far = np.setdiff1d(np.flatnonzero(placing.geometry.distances(emitter.channel) <= SPREAD_UM), own.sites)
    weight = float(own.sizes[some] @ own.sizes[some])
    if (
        emitter.kind != "neuron"
        or np.linalg.norm(own.wave) < SPREADING_SIGMAS
        or not len(far)
        or weight < LEAST_SPIKES
    ):
        return []
    cuts = cut(residual, far, emitter.times[some], own.before, own.wave.shape[1] - own.before)
    # The median leaves out other neurons that fired by chance. The last row is for sites that do not exist.
    waves = np.zeros((design.channels + 1, own.wave.shape[1]), np.float32)
    waves[far] = np.median(cuts, axis=0) / np.median(own.sizes[some])
    reach, found = design.detector.context.samples(1.0), list[Footprint]()
    while len(found) < MOST_OUTSKIRTS:
        sizes = trigger_sizes(design, waves)[:, own.before - reach : own.before + reach].max(axis=1)
        if sizes.max() < OUTLYING_SIGMAS:
            break
        # Of the channels that see the largest, the one whose sites hold most.
        seeing = far[(placing.sites[far] == sizes.argmax()).any(axis=1)]
        rows = np.where(placing.sites == NONE, design.channels, placing.sites)
        channel = int(seeing[np.sum(sizes[rows[seeing]] ** 2, axis=1).argmax()])
        wave = denoised(waves[rows[channel]], 2 / weight, design.rate / design.decimation)
        found.append(
            replace(
                own,
                emitter=Emitter(emitter.times, channel, "overhang"),
                sites=placing.sites[channel],
                wave=wave,
            )
        )
        waves[rows[channel]] = 0
    return found
