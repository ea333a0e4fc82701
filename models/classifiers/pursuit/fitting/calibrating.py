"""The steps from a recording to a calibration: whiten, find the neurons, fit their templates, fill the tables."""

from collections import Counter
from collections.abc import Container, Iterable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from ....calibration import Calibration, ChannelCalibration
from ....design import Design
from ....errors import InputError
from ....front_end import neighbourhood, whitening
from ....geometry import TETRODE_SITES, Geometry
from ....specs.stage import REJECTED, UNSORTED
from ....training.learners import neurons
from ....training.neurons.artefacts import screened
from ....training.neurons.crowd import crowd_peaks, without_crowd
from ....training.neurons.finding import Mapper, find_neurons
from ....training.neurons.findings import Discarded, Findings, WhiteSignal
from ....training.pipeline import Source
from ....training.recorded import peak_delay
from ..spec import Spec
from .families import families
from .footprints import clear_unsearched, footprints
from .leniency import ease_floors
from .notes import unit_notes
from .overhang import outskirts, overhang
from .placing import Placing
from .pool import NEAR_UM, PLAIN_SIGMAS, Pool, pool_entries
from .recorded import recorded_seen, recorded_waves
from .swaying import copies_among
from .templates import Template, template
from .twins import rare_twins, twin_ending
from .whitening import fit_whitening, whitened

MAX_SAMPLES = 1 << 31  # that are learned from, over all channels; each takes some 8 bytes
RAILED_SHARE = 0.01
_IMPORTANCE = {"interference": 0, "neuron": 1, "overhang": 2, "background": 2}


def calibrate(
    design: Design,
    source: Source,
    frames: int,
    geometry: Geometry | None,
    trains: Mapping[Any, np.ndarray] | None,
    mapper: Mapper,
    witnesses: Mapping[int, np.ndarray],
) -> Calibration:
    """`trains` are an offline sorter's units by name, in samples of the recording: they become the neurons."""
    if frames * design.channels > MAX_SAMPLES * design.decimation:
        most = MAX_SAMPLES * design.decimation // design.channels / design.rate
        raise InputError(
            f"{design.channels} channels are too many to learn from for so long: train on {int(most)} s"
        )
    geometry = _geometry_for(design, geometry)
    placing = Placing.of(design.map, geometry)
    fitted = fit_whitening(design, source, frames, placing)
    signal = whitened(design, source, frames, geometry, fitted)
    delay, names = design.schedule.signal_delay, list(trains or ())
    known = [(np.sort(train) + delay) / design.decimation for train in (trains or {}).values()]
    findings = find_neurons(
        signal, None if trains is None else known, mapper, least_sigmas=neurons.Spec.of(design).least_sigmas
    )
    seen = recorded_seen(design, source, frames, geometry, findings, witnesses)
    findings = screened(findings, seen, len(names))
    # A given sorting says for itself what is a neuron.
    crowd = crowd_peaks(findings, geometry, fitted.noise, frames / design.rate) * (not names)
    findings = without_crowd(findings, seen, crowd)
    notes = _channel_notes(design, signal, fitted.noise, findings)
    for channel in np.flatnonzero(crowd).tolist():
        notes[channel]["crowd_peak"] = round(float(crowd[channel]), 1)

    spec = Spec.of(design)
    found, residual = footprints(signal, findings.emitters, placing, spec.tail_ms)
    copies = {} if names else copies_among(design, placing, fitted.tables, found, residual)
    variants = families(found, signal.rate) if design.sites == 1 and not names else {}
    clear_unsearched(residual, signal, found)
    recorded = recorded_waves(design, source, frames, found)
    templates = [
        template(design, each, peak_delay(design, wave), residual.shape[1], residual)
        for each, wave in zip(found, recorded, strict=True)
    ]
    twins = rare_twins(design, templates[: len(names)])
    lates = (
        twin_ending(design, each) if n in twins else overhang(design, each)
        for n, each in enumerate(templates)
    )
    overhangs = [late for late in lates if late]
    overhangs += [part for each in found for part in outskirts(design, placing, each, residual)]
    templates += [template(design, each, 0, residual.shape[1], residual) for each in overhangs]
    leaders = [
        copies[index].leader if index in copies else variants.get(index, index)
        for index in range(len(templates))
    ]
    labels = _labels(design, templates, leaders, notes, bool(names), twins)
    homes = {index: templates[leaders[index]].footprint.emitter.channel for index in labels}
    entries = dict(zip(labels, pool_entries(design, list(homes.values())), strict=True))
    for index, label in labels.items():
        if label >= 0 and leaders[index] == index:
            unit, home = templates[index], findings.emitters[index].channel
            near = np.isfinite(geometry.distances(home))
            others = [templates[other] for other in labels if near[homes[other]] and leaders[other] != index]
            entry = unit_notes(design, geometry, unit, recorded[index], fitted.noise, others)
            family = [other for other in labels if leaders[other] == index]
            entry["training_spikes"] = sum(len(found[other].emitter.times) for other in family)
            if moved := [other for other in family if other in copies]:
                entry["pool_shifts"] = [[*entries[other], copies[other].shift_um] for other in moved]
            notes[home]["units"].append(entry | ({"source_unit": names[index]} if names else {}))
    for index, busier in twins.items():
        home = findings.emitters[index].channel
        entry = unit_notes(
            design, geometry, templates[index], recorded[index], fitted.noise, [templates[busier]]
        )
        notes[home]["units"].append(entry | {"source_unit": names[index], "retired": "indistinct"})
        notes[home]["warnings"].append(
            f"the spikes of the sorting's unit {names[index]} begin as those of its unit {names[busier]} do, so the "
            f"core cannot tell them apart in time: all go to unit {names[busier]}"
        )

    pool = Pool(design, placing)
    for index, label in labels.items():
        pool.put(entries[index], templates[index], homes[index], label)
    tables = [pool.tables(channel) for channel in range(design.channels)]
    for channel, own in enumerate(tables):
        own[whitening.TABLE] = fitted.tables[channel]
        if design.sites > 1:
            own[neighbourhood.TABLE] = placing.fields(channel, NEAR_UM)
    channels = [ChannelCalibration(*pair) for pair in zip(tables, notes, strict=True)]
    calibration = Calibration(design, channels, geometry=geometry if design.sites > 1 else None)
    if design.sites == 1 and calibration.unit_count:
        named = [templates[index].footprint.emitter for index, label in labels.items() if label >= 0]
        ease_floors(calibration, source, frames, named)
    return calibration


def _geometry_for(design: Design, geometry: Geometry | None) -> Geometry:
    if geometry and geometry.channels != design.channels:
        raise InputError(f"the probe has {geometry.channels} channels, and the design {design.channels}")
    if design.sites == 1:
        wires = Geometry.consecutive(design.channels, 1)
        return (
            Geometry(wires.positions, np.where(geometry.wired, wires.groups, geometry.groups), wires.delays)
            if geometry
            else wires
        )
    if geometry is None and design.sites > TETRODE_SITES:
        raise InputError(
            "a design for a probe needs to know where its sites lie: give --probe FILE, or --probe auto"
        )
    return geometry or Geometry.consecutive(design.channels, design.sites)


def _channel_notes(
    design: Design, signal: WhiteSignal, noise: np.ndarray, findings: Findings
) -> list[dict[str, Any]]:
    notes: list[dict[str, Any]] = [
        {"noise": round(max(float(level), 0.5), 2), "units": [], "warnings": [], "discarded": []}
        for level in noise
    ]
    for channel in np.flatnonzero(signal.geometry.wired).tolist():
        blanked = signal.blanked[channel, design.blanking.recovery + 1 :]  # every start is a restart
        if len(blanked) and (share := np.count_nonzero(blanked) / len(blanked)) > RAILED_SHARE:
            notes[channel]["warnings"].append(
                f"the signal was at the rail for {share:.1%} of the training time, which was left out"
            )
        elif not noise[channel]:
            notes[channel]["warnings"].append("the signal is constant, or nearly so; check the electrode")
    for channel, sentence in findings.warnings:
        notes[channel]["warnings"].append(sentence)
    _note_discarded(notes, findings.discarded)
    return notes


def _note_discarded(notes: list[dict[str, Any]], discarded: Iterable[Discarded]) -> None:
    for each in discarded:
        notes[each.channel]["discarded"].append(
            {key: value for key, value in asdict(each).items() if key != "channel"}
        )


def _labels(
    design: Design,
    templates: list[Template],
    leaders: list[int],
    notes: list[dict[str, Any]],
    given: bool,
    left_out: Container[int],
) -> dict[int, int]:
    """The templates that the pool has room for, each with the unit that its events name: that of its leader."""
    spec = Spec.of(design)
    emitters = [each.footprint.emitter for each in templates]
    wanted = (index for index in range(len(templates)) if index not in left_out)
    order = sorted(wanted, key=lambda n: (_IMPORTANCE[emitters[n].kind], -templates[n].sigmas))
    labels: dict[int, int] = {}
    numbers = Counter[int]()
    for index in sorted(order, key=lambda n: leaders[n] != n):
        emitter = emitters[index]
        if leaders[index] != index:
            if leaders[index] in labels and len(labels) < spec.pool:
                labels[index] = labels[leaders[index]]
            continue
        crowded = numbers[emitter.channel] == spec.max_units
        if emitter.kind == "neuron" and (crowded or len(labels) == spec.pool):
            remedy = "raise classifier.candidates" if crowded else "raise classifier.units_per_channel"
            if given:
                raise InputError(
                    f"the design has no room for all the sorting's units, first on channel {emitter.channel}: "
                    f"leave some out, or {remedy}"
                )
            notes[emitter.channel]["warnings"].append(f"a unit was left out, as the design is full: {remedy}")
            _note_discarded(
                notes, [Discarded(emitter.channel, len(emitter.times), "the design has no room for it")]
            )
        if len(labels) == spec.pool:
            continue
        if emitter.kind == "neuron" and not crowded:
            labels[index] = numbers[emitter.channel]
            numbers[emitter.channel] += 1
        else:
            plain = emitter.kind in ("neuron", "background") and templates[index].sigmas >= PLAIN_SIGMAS
            labels[index] = UNSORTED if plain else REJECTED
    return labels
