"""Saves raw samples from the headstage as a recording: NAME.bin, described by NAME.json."""

import itertools
import json
import logging
import shutil
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...models import rhd2000
from ...models.errors import CheckFailed, InputError
from ..progress import progress_bar
from .driver import Board
from .events import MAX_GAPS

_MOST_LOST = 0.05

logger = logging.getLogger("spikeloom")


def capture_to_file(
    board: Board, channels: Sequence[int], seconds: float, path: Path, *, in_turns: bool = False
) -> None:
    """With `in_turns`, more channels than the link carries are captured one group after another.

    Where the link loses samples, the last one is repeated, and the description lists the gap.
    """
    frames = max(round(seconds * board.design.rate), 1)
    if (size := 2 * frames * len(channels)) > shutil.disk_usage(path.parent).free:
        raise InputError(
            f"the capture needs {size / 1e9:.3g} GB, more than is free; capture for a shorter time"
        )
    width = max(board.capture_width, 1) if in_turns else len(channels)
    groups = [slice(first, first + width) for first in range(0, len(channels), width)]
    samples = np.memmap(path, "<i2", "w+", shape=(frames, len(channels)))
    gaps, lost = [], 0
    with progress_bar("Capturing", len(groups) * frames / board.design.rate, "s") as bar:
        for group in groups:
            done, end = 0, (frames, samples[:0, group])  # an empty last block shows a gap at the end
            for first, block in itertools.chain(board.capture(channels[group], frames), [end]):
                if first > done:
                    nearest = samples[done - 1, group] if done else block[0] if len(block) else 0
                    samples[done:first, group] = nearest
                    lost += (first - done) * block.shape[1]
                    gaps.append({"channels": list(channels[group]), "start": done, "stop": first})
                    del gaps[MAX_GAPS:]
                samples[first : first + len(block), group] = block
                bar.update((first + len(block) - done) / board.design.rate * (1 - 1e-9))
                done = first + len(block)
    samples.flush()
    if lost > _MOST_LOST * samples.size:
        raise CheckFailed(
            f"the link lost {lost / samples.size:.0%} of the captured samples; try another cable or USB port"
        )
    if lost:
        logger.warning(f"the link lost {lost:,} captured samples; {path.stem}.json lists the gaps")
    description = {
        "version": 1,
        "rate": board.design.rate,
        "true_rate": board.rate,
        "channels": len(channels),
        "channel_names": [str(channel) for channel in channels],
        "dtype": "int16",
        "microvolts_per_count": rhd2000.MICROVOLTS_PER_COUNT,
        "simultaneous_channels": min(width, len(channels)),
        "lost_samples": lost,
        "gaps": gaps,
    }
    path.with_suffix(".json").write_text(json.dumps(description, indent=1) + "\n", encoding="ascii")
