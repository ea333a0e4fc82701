"""Learns whole waveforms: a mixture of templates in whitened noise."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...settings import setting
from ..learner import Labelling, LearnerSpec

if TYPE_CHECKING:
    from ..evidence import Evidence


@dataclass(frozen=True, kw_only=True)
class Spec(LearnerSpec):
    """Units are numbered from the strongest down. The hint `foreign` holds the peaks of units left out."""

    least_sigmas: float = setting(
        5.0, "Weakest unit, as its matched filter's output over the noise's", low=3, high=100
    )

    def learn(self, evidence: Evidence) -> Labelling:
        from ..background import WHITENING_MS, Background
        from ..template_mixture import TemplateMixture, spike_centres
        from ..weeding import neurons, weed

        background = Background.of(evidence, evidence.samples(WHITENING_MS) + 1)
        if background is None:
            return Labelling(np.zeros(0, np.int64), np.zeros(0, np.int64))
        smooth = background.smoothed()
        centres = spike_centres(smooth.white, smooth.triggers, evidence.rate)
        mixture = TemplateMixture(smooth, centres, self.least_sigmas)
        clusters = neurons(mixture, mixture.learn(weed), background.usable)

        slots, warnings = evidence.design.classifier.unit_slots, []
        kept = list(range(len(clusters)))
        if len(kept) > slots:
            kept = mixture.best_isolated(clusters, slots)
            warnings.append(
                f"found {len(clusters)} units and kept the {slots} best isolated, which is all that the "
                "design holds: raise classifier.units to keep more"
            )
        trains = [np.round(c.times + background.peak_offset(c.times)).astype(np.int64) for c in clusters]
        empty = np.zeros(0, np.int64)
        peaks = np.concatenate([empty, *(trains[index] for index in kept)])
        units = np.repeat(np.arange(len(kept)), [len(trains[index]) for index in kept]).astype(np.int64)
        foreign = np.concatenate([empty, *(train for index, train in enumerate(trains) if index not in kept)])
        order = np.argsort(peaks, kind="stable")
        hints = {"background": background, "foreign": np.sort(foreign)}
        return Labelling(peaks[order], units[order], tuple(warnings), hints)
