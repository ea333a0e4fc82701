"""Chooses the settings that suit a device, where a design leaves them open. `estimate` and `build` share it."""

from collections.abc import Callable
from itertools import chain, product
from typing import Any

from ..constraints.devices import ASIC, ECP5, ICE40, Device
from ..models.design import Design
from ..models.design_file import dotted, nested, preset_table, presets
from ..models.errors import InputError
from ..models.specs.limits import MAX_CLOCK_MHZ

_LANE_MULTIPLIERS = 16  # about the most that a lane of any preset takes
_SMALL_PART_MULTIPLIERS = 5  # the classifier's share of an iCE40's eight
_IDLE_CYCLES = 4
_SPREAD_CHANNELS, _SPREAD_MHZ = 512, 45
_WAITS_MS = (0.25, 0.5, 1.0)
_BURSTS = (16, 8)
_BURST_SHARES = (1, 0.5, 0.25)  # of the rate in a population burst
_PROMISES = ("spike_rate_hz", "burst")
_SHARING_CYCLES = (18, 9, 6, 4, 3, 2)
_SPIKE_RATES_HZ = (75.0, 60.0, 50.0, 40.0, 30.0, 20.0)


def sized_for(design: Design, device: Device, clock_mhz: float | None = None) -> Design:
    """The design as it is best built on `device`. What the user has set is left as it is.

    Multipliers, then lanes, are added while the device has room for them. Then spikes wait longer, and on
    an iCE40 the queue at last promises less. If nothing helps, the result has too many lanes to fit.
    `clock_mhz` replaces the clock that the device's family plans on.
    """
    fixed = set_by_user(design)
    open_keys = dotted(design.table()).keys() - fixed
    room = max(device.capacity.get("dsp", 1 << 20) // _LANE_MULTIPLIERS, 1)

    def tried(settings: dict[str, Any]) -> Design | None:
        try:
            return design.replace(**nested({key: settings[key] for key in settings.keys() & open_keys}))
        except InputError:
            return None

    if multipliers := design.classifier.multiplier_counts(device.capacity.get("dsp", 1 << 20)):
        return _suit_one_lane(design, device, tried, multipliers, clock_mhz or device.family.clock_mhz)
    planned_mhz = _SPREAD_MHZ if _spreads(design, device) else device.family.clock_mhz
    base = {"clock_mhz": clock_mhz or planned_mhz} | _lean(design, device, fixed)
    faster = {} if device.family is ICE40 else {"classifier.multipliers": _LANE_MULTIPLIERS}

    def within_room(queue: dict[str, Any]) -> bool:
        """With the fewest lanes that do, as each further one adds a few cycles."""
        found = tried(base | queue | faster)
        return found is not None and (found.lanes <= room or "lanes" in fixed)

    ladders = _queue_ladders(design, device)
    queue = {key: ladder[-1] for key, ladder in ladders.items()}
    if within_room(queue):
        for key, ladder in ladders.items():  # from the most modest queue, win back each setting in turn
            queue[key] = next(value for value in ladder if within_room(queue | {key: value}))
        plain, fast = tried(base | queue), tried(base | queue | faster)
        best = min(filter(None, (plain, fast)), key=lambda each: each.lanes, default=design)
        # Idle cycles between samples save registers, so take them where they need no faster clock.
        idle = tried(base | queue | {"cycles_per_sample": _IDLE_CYCLES}) if device.family is ICE40 else None
        free = idle and idle.lanes == best.lanes and idle.clock_needed_hz == best.clock_needed_hz
        return idle if idle and free else best
    return tried(base | faster) or tried(base | queue | faster) or design


def _suit_one_lane(
    design: Design,
    device: Device,
    tried: Callable[[dict[str, Any]], Design | None],
    multipliers: list[int],
    clock_mhz: float,
) -> Design:
    """In place of lanes, the design gets more multipliers, less room for bursts, a longer wait, a modest queue."""
    ladders = _queue_ladders(design, device)
    rates, bursts = (ladders.get(f"queue.{key}", [getattr(design.queue, key)]) for key in _PROMISES)
    base = {"clock_mhz": clock_mhz} | ({"event_fifo": 1} if device.family is ICE40 else {})
    keys = (
        "classifier.burst_rate_hz",
        *(f"queue.{key}" for key in (*_PROMISES, "wait_ms")),
        "classifier.multipliers",
    )
    waits, asked = ladders["queue.wait_ms"], design.classifier.burst_room_hz
    with_bursts = product(
        [asked * share for share in _BURST_SHARES], rates[:1], bursts[:1], waits[:1], multipliers
    )
    for values in chain(with_bursts, product([0.0], rates, bursts, waits, multipliers)):
        settings = base | dict(zip(keys, values, strict=True))
        if found := tried(settings) or tried(settings | {"cycles_per_sample": 1}):
            # The front end shares its multipliers over as many cycles as the back end leaves it.
            idle = (tried(settings | {"cycles_per_sample": cycles}) for cycles in _SHARING_CYCLES)
            free = (each for each in idle if each and each.clock_needed_hz <= found.clock_needed_hz)
            return next(free, found)
    return design


def set_by_user(design: Design) -> set[str]:
    """The dotted names of the settings that are not left open. The highest clock stands for any clock."""
    preset = _preset(design)
    left_open = {("lanes", 0), ("clock_mhz", MAX_CLOCK_MHZ), *preset.items()}
    return {key for key, value in dotted(design.given).items() if (key, value) not in left_open}


def chosen_settings(asked: Design, sized: Design) -> dict[str, Any]:
    """Where `sized` differs, by dotted name."""
    before = dotted(asked.table())
    return {key: value for key, value in dotted(sized.table()).items() if value != before[key]}


def reopened(design: Design) -> Design:
    """A calibration's design lists every setting. This is the same one, with the usual costs left open again."""
    settings = dotted(design.table())
    needed = dotted(design.table(cost_only=False)).keys() | _preset(design).keys()
    kept = {key: value for key, value in settings.items() if key in needed}
    try:
        kept |= chosen_settings(Design.from_table(nested(kept)), design)
        same = Design.from_table(nested(kept))
    except InputError:  # it does not work without its own settings
        return design
    return same if same == design else design


def _preset(design: Design) -> dict[str, Any]:
    return dotted(preset_table(design.name)) if design.name in presets() else {}


def _spreads(design: Design, device: Device) -> bool:
    """Whether a ring and its tables reach across an ECP5, whose long wires then slow the clock."""
    return device.family is ECP5 and bool(design.schedule.windows) and design.channels > _SPREAD_CHANNELS


def _lean(design: Design, device: Device, fixed: set[str]) -> dict[str, Any]:
    if (
        device.family is ASIC and design.filter.narrows
    ):  # a chip has an amplifier, and pays for each RAM's port
        return {
            "filter.external": design.decimation == 1,
            "cycles_per_sample": 2,
            "single_port": True,
            "event_fifo": 4,
        }
    if device.family is not ICE40:
        return {}
    shared = design.cycles_per_sample > 1 or "cycles_per_sample" not in fixed
    return {
        "cycles_per_sample": 2,
        "single_port": shared and bool(design.schedule.windows),
        "event_fifo": 1,
        "updates": False,
        "classifier.event_fits": False,
        "classifier.multipliers": _SMALL_PART_MULTIPLIERS,
    }


def _queue_ladders(design: Design, device: Device) -> dict[str, list[float]]:
    """Each setting as asked for, then ever more modest. The one that matters most comes first."""
    queue = design.queue
    waits = [queue.wait_ms, *(wait for wait in _WAITS_MS if wait > queue.wait_ms)]
    if _spreads(design, device):  # each further lane would take RAM blocks, which are what runs out
        return {"queue.wait_ms": [max(wait, _WAITS_MS[0]) for wait in waits[:3]]}
    if device.family is not ICE40:
        return {"queue.wait_ms": waits[:3]}
    rates = [queue.spike_rate_hz, *(rate for rate in _SPIKE_RATES_HZ if rate < queue.spike_rate_hz)]
    bursts: list[float] = [queue.burst, *(burst for burst in _BURSTS if burst < queue.burst)]
    return {"queue.spike_rate_hz": rates, "queue.burst": bursts, "queue.wait_ms": waits}
