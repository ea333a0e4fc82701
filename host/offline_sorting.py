"""Units sorted elsewhere (a CSV, Phy's folder or a SpikeInterface sorting), made fit to learn from."""

import csv
import logging
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..models.errors import InputError
from ..models.limits import RATE_TOLERANCE
from ..models.noise import spread
from ..models.text_files import read_text
from ..models.training.learner import Labelling
from .recordings import Recording
from .scoring import spike_trains
from .spike_table import NO_CHANNEL, spike_rows
from .wording import listed

MIN_SPIKES = 10
_SPIKES_AVERAGED = 100
_LEAST_SNR = 1.0  # of a unit's peak over the unfiltered signal's scatter
_CHANCE = 6.5  # standard errors that no average of noise reaches
_SEARCH_MS = 1.5  # either side of a given time
_TRUSTED_MS = 0.2  # a given time this close to the peak is the peak
_TRUSTED_SHARE = 0.7  # or one where the waveform is nearly as tall

logger = logging.getLogger("spikeloom")


@dataclass(frozen=True)
class GivenUnits:
    """By channel of the core: the labelled spikes, and the name that each unit had."""

    labellings: dict[int, Labelling]
    names: dict[int, list[str]]


@dataclass(frozen=True)
class _Unit:
    name: str
    samples: np.ndarray  # within the chosen part of the recording
    channel: int | None = None


def given_units(sorting: Any, recording: Recording, frames: int) -> GivenUnits:
    """The units with enough spikes in the first `frames`, numbered from 0 on the channel of each."""
    by_channel: dict[int, list[_Unit]] = {}
    rare, moved, absent = [], [], []
    for unit in _read(sorting, recording):
        samples = unit.samples[(unit.samples >= 0) & (unit.samples < frames)]
        if len(samples) < MIN_SPIKES:
            rare.append(unit.name)
            continue
        if not (place := _locate(recording, samples, unit.channel)):
            absent.append(unit.name)
            continue
        channel, shift = place
        if shift:
            moved.append(unit.name)
        by_channel.setdefault(channel, []).append(_Unit(unit.name, np.maximum(samples + shift, 0)))
    short = f"{MIN_SPIKES} spikes in the first {frames / recording.rate:g} s"
    causes = f"check that it belongs to {recording.name}, gives times in samples and counts channels from 0"
    if absent and not by_channel:
        raise InputError(f"the sorting's spikes do not show in the signal; {causes}")
    if absent:
        logger.warning(
            f"leaving out the units {listed(absent)}, which do not show on these channels; if they should, {causes}"
        )
    if not by_channel:
        raise InputError(
            f"the sorting has no unit with {short}; check that it belongs to {recording.name}, "
            "or raise --seconds"
        )
    if rare:
        logger.warning(
            f"leaving out the units {listed(rare)}, which have fewer than {short}; "
            "raise --seconds to keep them"
        )
    if moved:
        logger.warning(
            f"the times of the units {listed(moved)} lie off their peaks; events will mark the peaks"
        )

    return GivenUnits(
        {channel: Labelling.of([unit.samples for unit in units]) for channel, units in by_channel.items()},
        {channel: [unit.name for unit in units] for channel, units in by_channel.items()},
    )


def _read(sorting: Any, recording: Recording) -> list[_Unit]:
    if isinstance(sorting, str | os.PathLike):
        path = Path(sorting).expanduser()
        for folder in (path, path / "sorter_output"):
            if (folder / "spike_times.npy").is_file():
                return _phy_units(folder, recording)
        if path.is_dir() or path.suffix == ".npz":
            sorting = _load_spikeinterface(path)
    if hasattr(sorting, "get_unit_spike_train"):
        return _spikeinterface_units(sorting, recording)
    rows = spike_rows(sorting, "sorting", channel_needed=False)
    if len(rows) and rows[0, 1] == NO_CHANNEL:
        logger.warning("the sorting has no column named channel; each unit goes to where it is largest")
        units = spike_trains(rows)[NO_CHANNEL]
        return [
            _Unit(str(unit), samples - recording.first_frame) for unit, samples in units.items() if unit >= 0
        ]
    trains = spike_trains(recording.from_file_indices(rows, "sorting"))
    return [
        _Unit(str(unit), samples, channel)
        for channel, units in trains.items()
        for unit, samples in units.items()
        if unit >= 0
    ]


def _load_spikeinterface(path: Path) -> Any:
    try:
        from spikeinterface import core
        from spikeinterface.core.zarrextractors import ZarrSortingExtractor
    except ImportError:
        raise InputError(
            f"reading {path} needs SpikeInterface; install it with: pip install 'spikeinterface>=0.106'"
        ) from None
    try:
        path = path / "sorting" if (path / "sorting").is_dir() else path  # an analyzer's folder
        if path.is_file():
            return core.NpzSortingExtractor(path)
        return ZarrSortingExtractor(path) if path.suffix == ".zarr" else core.NumpyFolderSorting(path)
    except (OSError, ValueError, KeyError, AssertionError):
        raise InputError(
            f"{path} is neither Phy's folder nor a sorting saved by SpikeInterface; "
            "write one with sorting.save(folder=...), or give a CSV file"
        ) from None


def _spikeinterface_units(sorting: Any, recording: Recording) -> list[_Unit]:
    rate = sorting.get_sampling_frequency()
    if abs(rate / recording.rate - 1) > RATE_TOLERANCE:
        raise InputError(
            f"the sorting was made at {rate:g} Hz and {recording.name} at {recording.rate:g} Hz; "
            "give the recording that was sorted"
        )
    segment = (recording.describe()["segment"] or 0) if sorting.get_num_segments() > 1 else 0
    if segment >= sorting.get_num_segments():
        raise InputError(f"the sorting has no segment {segment}; give the sorting of this recording")
    return [
        _Unit(str(unit), sorting.get_unit_spike_train(unit, segment_index=segment) - recording.first_frame)
        for unit in sorting.get_unit_ids()
    ]


def _phy_units(folder: Path, recording: Recording) -> list[_Unit]:
    """Without the clusters marked as noise. params.py is a program, and is not run."""
    try:
        samples = np.load(folder / "spike_times.npy").ravel().astype(np.int64) - recording.first_frame
        clusters = np.load(folder / "spike_clusters.npy").ravel()
        units = {str(cluster): samples[clusters == cluster] for cluster in np.unique(clusters)}
    except (OSError, ValueError, IndexError, EOFError):
        raise InputError(
            f"{folder} lacks a matching spike_times.npy and spike_clusters.npy; save the sorting again in Phy"
        ) from None
    if (folder / "cluster_group.tsv").is_file():
        for row in csv.reader(
            read_text(folder / "cluster_group.tsv", "Phy table").splitlines(), delimiter="\t"
        ):
            if row[1:2] == ["noise"]:
                units.pop(row[0], None)
    return [_Unit(name, samples) for name, samples in units.items()]


def _locate(recording: Recording, samples: np.ndarray, channel: int | None) -> tuple[int, int] | None:
    """The channel where the unit is largest, unless known, and the shift from its times to its peak.

    None if its mean waveform is lost in the noise there.
    """
    reach = round(_SEARCH_MS * recording.rate / 1000)
    whole = samples[(samples >= reach) & (samples < recording.frames - reach)][:_SPIKES_AVERAGED]
    if not len(whole):
        return None
    waves = np.array(
        [recording.read(sample - reach, sample + reach + 1) for sample in whole.tolist()], np.float32
    )
    waves -= np.linspace(waves[:, 0], waves[:, -1], waves.shape[1], axis=1)
    height = np.abs(np.median(waves, axis=0))
    channel = int(height.max(axis=0).argmax()) if channel is None else channel
    scatter = spread(waves[..., channel] - np.median(waves[..., channel], axis=0))
    if height[:, channel].max() <= scatter * max(_LEAST_SNR, _CHANCE / np.sqrt(len(waves))):
        return None
    near = round(_TRUSTED_MS * recording.rate / 1000)
    if height[reach - near : reach + near + 1, channel].max() >= _TRUSTED_SHARE * height[:, channel].max():
        return channel, 0
    return channel, int(height[:, channel].argmax()) - reach
