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
        from ..background import Background
        from ..template_mixture import TemplateMixture, spike_centres
        from ..weeding import neurons, weed

        background = Background.of(evidence)
        if background is None:
            return Labelling.of([])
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
        others = (train for index, train in enumerate(trains) if index not in kept)
        foreign = np.sort(np.concatenate([np.zeros(0, np.int64), *others]))
        return Labelling.of(
            [trains[index] for index in kept], warnings, background=background, foreign=foreign
        )
