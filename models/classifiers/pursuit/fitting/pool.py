"""Lays the templates out in the pool, and tells each channel which of them to try."""

from typing import NamedTuple

import numpy as np

from ....design import Design
from ....geometry import TETRODE_SITES
from ....specs.table import Tables
from ..formats import BOX, CANDIDATES, CHANNELS, ENERGY_ONE, TEMPLATES, UNITS
from ..spec import Spec
from .placing import NONE, Placing
from .templates import TRIGGERING_SIGMAS, Template, trigger_sizes

NEAR_UM = 45.0  # a trigger answers for the sites this close: it silences theirs, and measures energy on them
MATCHED_UM = 70.0  # leaves a neuron room to move
MATCHED_SHARE = 0.35  # further away, a unit is matched where it is this large against its largest
BYSTANDER_SIGMAS = 3.0  # on a trigger's sites; a smaller spike is not worth subtracting
FLOOR_STEP = 8 * ENERGY_ONE  # a floor that moves by less is not worth loading
QUIET_ODDS = 1e-3  # that noise alone is loud in one box
UNSORTED_SIGMAS = 7.0  # in one box; less is more often the background than a spike that could be sorted
PLAIN_SIGMAS = 10.0  # a template without a name gives unsorted events from this norm on
# A spike's score must pass 1 / 2**SHADOW of the loudest box, and 2**SHARE times what it leaves beyond the noise.
SHADOW, SHARE = 5, 2
TETRODE_SHADOW = 6  # stricter with strangers; motion on a probe, and overlaps on one wire, leave more behind


Entry = tuple[int, int]  # the channel that carries a template, and its row there


class Listing(NamedTuple):
    """What a template is to a channel. The `matched` are listed first, each kind by its `rank`."""

    matched: bool
    rank: float
    early: float  # the most energy in a box, on the channel's near sites, before the spike can be recognised


class Pool:
    """Templates come and go one by one. One is matched wherever a trigger's sites see `matched_sigmas` of it."""

    def __init__(self, design: Design, placing: Placing, matched_sigmas: float = np.inf) -> None:
        self._matched_sigmas = matched_sigmas
        self.design, self.placing, self.spec = design, placing, Spec.of(design)
        self.shadows = np.full(
            design.channels, TETRODE_SHADOW if 1 < design.sites <= TETRODE_SITES else SHADOW
        )
        self._touched, self._rewritten = set[int](), set[int]()
        self._told: dict[int, tuple[list[Entry], int, int]] = {}
        self._held: dict[Entry, tuple[Template, int, int]] = {}
        self._listings: list[dict[Entry, Listing]] = [{} for _ in range(design.channels)]
        self._reached: dict[Entry, list[int]] = {}
        self._free = self.spec.present.copy()
        self._blank = {table.name: table.zeros() for table in self.spec.tables}
        self._rows = [placing.rows(channel) for channel in range(design.channels)]
        alone = np.ones((design.channels, 1), bool)
        distances = (placing.distances(channel) for channel in range(design.channels))
        self._near = np.array([each <= NEAR_UM for each in distances]) if design.sites > 1 else alone

    @property
    def room(self) -> int:
        return int(self._free.sum())

    def free_entry(self, channel: int) -> Entry:
        """The one that is closest to this channel."""
        carriers, rows = np.nonzero(self._free)
        closest = np.abs(carriers - channel).argmin()
        return int(carriers[closest]), int(rows[closest])

    def put(self, entry: Entry, template: Template, home: int, label: int) -> None:
        """Its events will name `home` and `label`."""
        if entry in self._held:
            self.remove(entry)
        self._held[entry], self._free[entry] = (template, home, label), False
        listings = self._listings_of(template)
        self._reached[entry] = list(listings)
        for channel, listing in listings.items():
            self._listings[channel][entry] = listing
        self._rewritten.add(entry[0])
        self._touched.update(listings)

    def rename(self, entry: Entry, home: int, label: int) -> None:
        """An overhang has no name to change."""
        if (template := self._held[entry][0]).footprint.emitter.kind != "overhang":
            self._held[entry] = template, home, label
            self._rewritten.add(entry[0])

    def remove(self, entry: Entry) -> None:
        del self._held[entry]
        self._free[entry] = True
        self._rewritten.add(entry[0])
        self._touched.update(self._reached[entry])
        for channel in self._reached.pop(entry):
            del self._listings[channel][entry]

    def changes(self) -> list[int]:
        """The channels whose tables have changed since this was last asked. The order of candidates is no change."""
        for channel in self._touched:
            listed, matched, floor = self._candidates(channel)
            told = sorted(listed[:matched]) + sorted(listed[matched:]), matched, floor // FLOOR_STEP
            if self._told.get(channel) != told:
                self._told[channel] = told
                self._rewritten.add(channel)
        changed, self._touched, self._rewritten = sorted(self._rewritten), set(), set()
        return changed

    def tables(self, channel: int) -> Tables:
        """The channel's tables of the classifier."""
        spec, several = self.spec, self.design.sites > 1
        tables = {
            name: {key: rows.copy() for key, rows in fields.items()} for name, fields in self._blank.items()
        }
        for index in range(spec.carried):
            if (channel, index) in self._held:
                template, home, label = self._held[channel, index]
                sites = {"rows": self._rows[template.footprint.emitter.channel]} if several else {}
                for name, value in (template.row | {"home": home, "label": label} | sites).items():
                    tables[UNITS][name][index] = value
                tables[TEMPLATES]["taps"][index * spec.taps :][: spec.taps] = template.taps

        listed, matched, floor = self._candidates(channel)
        for position, entry in enumerate(listed):
            tables[CANDIDATES]["carrier"][position], tables[CANDIDATES]["index"][position] = entry
        row = {
            "listed": len(listed),
            "matched": matched,
            "shadow": self.shadows[channel],
            "share": SHARE,
            "quiet": _quiet(self._box_values(channel)),
            "floor": floor,
            **({"near": self._near[channel], "rows": self._rows[channel]} if several else {}),
        }
        for name, value in row.items():
            tables[CHANNELS][name][0] = value
        return tables

    def _candidates(self, channel: int) -> tuple[list[Entry], int, int]:
        """The templates that it lists, how many of them it matches, and the floor for its unsorted events.

        An unsorted spike must be more than the lobes with which known spikes begin.
        """
        listings = self._listings[channel]
        listed = sorted(listings, key=lambda entry: listings[entry][:2], reverse=True)[: self.spec.listed]
        matched = min(sum(listing.matched for listing in listings.values()), self.spec.candidates)
        early = max([0, *(listings[entry].early for entry in listed)])
        floor = self._box_values(channel) + max(UNSORTED_SIGMAS, 1.2 * early**0.5 + 4) ** 2
        return listed, matched, min(round(floor * ENERGY_ONE), 16383)

    def _box_values(self, channel: int) -> int:
        return BOX * max(int(self._near[channel].sum()), 1)

    def _listings_of(self, template: Template) -> dict[int, Listing]:
        """For the channels that it may trigger, and the others that see it."""
        from scipy.ndimage import uniform_filter1d

        spec, placing, footprint = self.spec, self.placing, template.footprint
        centre, seen = footprint.emitter.channel, footprint.sites != NONE
        alone = np.where(np.arange(self.design.channels) == centre, 0, np.inf)
        distances = placing.geometry.distances(centre) if self.design.sites > 1 else alone
        sizes, peaks = np.zeros(len(distances)), trigger_sizes(self.design, template.wave).max(axis=1)
        sizes[footprint.sites[seen]] = peaks[seen]
        shares = sizes / max(peaks.max(), 1e-6)
        # If it triggered where it is not matched, the most similar unit would get its spike.
        matched = (distances <= MATCHED_UM) | (shares >= MATCHED_SHARE) | (sizes >= TRIGGERING_SIGMAS)
        shared = placing.sites == footprint.sites
        norms = np.sqrt((shared & seen) @ np.sum(template.wave**2, axis=1))
        matched |= norms >= self._matched_sigmas
        channels = np.flatnonzero(np.isfinite(distances) & (matched | (norms >= BYSTANDER_SIGMAS)))
        preferred = footprint.emitter.kind in ("neuron", "interference")
        ranks = np.where(matched, shares + 1 - distances / MATCHED_UM + preferred / 2, norms)

        boxes = BOX * uniform_filter1d((shared & self._near)[channels] @ template.wave**2, BOX)
        before = max(template.anchor - spec.search, 0)
        unseen = boxes[:, : min(max(before - spec.window.after + spec.search + BOX, 0), before)]
        columns = (
            each.tolist() for each in (matched[channels], ranks[channels], unseen.max(axis=1, initial=0))
        )
        return dict(zip(channels.tolist(), map(Listing, *columns), strict=True))


def pool_entries(design: Design, homes: list[int]) -> list[Entry]:
    """A carrier and a row for each unit: its home if that has room, and otherwise the closest channel that has."""
    room = Spec.of(design).present.sum(axis=1)
    used, entries = np.zeros_like(room), {}
    for at_home in (True, False):
        for unit, home in enumerate(homes):
            free = np.flatnonzero(used < room)
            if unit not in entries and (home in free or not at_home):
                carrier = int(free[np.abs(free - home).argmin()])
                entries[unit] = carrier, int(used[carrier])
                used[carrier] += 1
    return [entries[unit] for unit in range(len(homes))]


def _quiet(values: int) -> int:
    """The energy that noise seldom passes in a box of so many values."""
    from scipy.special import chdtri

    return min(round(chdtri(values, QUIET_ODDS) * ENERGY_ONE), 4095)
