"""Units of a given sorting that differ only after the core has had to decide, as simple and complex spikes do.

With a template each, chance would deal the busier one's spikes out between the two.
"""

from ....design import Design
from ....training.neurons.verdicts import is_busier
from ..spec import Spec
from .footprints import Footprint
from .notes import isolation
from .overhang import ending
from .templates import Template

TWIN_SHARE = 0.02  # of a template's energy; its own spikes differ from it by as much


def rare_twins(design: Design, units: list[Template]) -> dict[int, int]:
    """Returns the busiest twin of each unit that has a much busier one."""
    trains, twins = [each.footprint.emitter.times for each in units], {}
    order = sorted(range(len(units)), key=lambda index: len(trains[index]))
    for index, unit in enumerate(units):
        for other in order:
            busier = is_busier(trains[other], trains[index])
            if busier and isolation(design, unit, [units[other]]) ** 2 < TWIN_SHARE * unit.sigmas**2:
                twins[index] = other
    return twins


def twin_ending(design: Design, unit: Template) -> Footprint | None:
    """Returns what follows its head, which must not pass for a spike."""
    spec = Spec.of(design)
    return ending(design, unit, unit.anchor - spec.taps_before + spec.head - 1)
