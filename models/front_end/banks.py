"""Where a channel's site lies in the banks of RAM from which a neighbourhood is read in one cycle.

Each calibrated channel names a `bank` and a `row` as its place. A neighbourhood names a row in each bank. A row
past the last names no site and reads as 0, as does a place that no calibrated channel has taken.
"""

import numpy as np

from ..numerics.fixed import Format, bits_for
from ..specs.mapping import ChannelMap
from ..specs.table import Fields


def place_fields(layout: ChannelMap) -> dict[str, Format]:
    """None for single wires, whose row is their channel."""
    if layout.sites == 1:
        return {}
    return {"bank": Format(bits_for(layout.sites - 1)), "row": Format(bits_for(layout.rows))}


def neighbourhood_fields(layout: ChannelMap) -> dict[str, Format]:
    return {} if layout.sites == 1 else {"rows": Format(bits_for(layout.rows), count=layout.sites)}


def cell_count(layout: ChannelMap) -> int:
    """Of a model's frame: each bank's rows and one that stays 0, then one for the channels without a place."""
    return layout.sites * (layout.rows + 1) + 1


def own_cells(layout: ChannelMap, bank: np.ndarray, row: np.ndarray) -> np.ndarray:
    placed = (bank < layout.sites) & (row < layout.rows)
    return np.where(placed, bank * (layout.rows + 1) + row, cell_count(layout) - 1)


def owners(layout: ChannelMap, bank: np.ndarray, row: np.ndarray) -> np.ndarray:
    """Each cell's channel, or -1. Of two in one place, the later stays."""
    found = np.full(cell_count(layout), -1)
    np.maximum.at(found, own_cells(layout, bank, row), np.arange(layout.channels))
    return found


def neighbour_cells(layout: ChannelMap, rows: np.ndarray) -> np.ndarray:
    return np.arange(layout.sites) * (layout.rows + 1) + np.minimum(rows, layout.rows)


def taken_rows(layout: ChannelMap, table: Fields, calibrated: np.ndarray) -> np.ndarray:
    """Each channel's row; an uncalibrated one takes none."""
    return np.where(calibrated, table["row"][:, 0], layout.rows)
