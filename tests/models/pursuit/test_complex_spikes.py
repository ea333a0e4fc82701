"""A Purkinje cell's complex spikes begin as its simple ones do, and go on with spikelets."""

from functools import cache

import numpy as np
from spikeloom.host import api
from support.matched_cases import RATE, planted, poisson

SITES = np.array([1.0, 0.7, 0.5, 0.3])


@cache
def purkinje_cell():
    """Returns a tetrode's samples, and the times of both kinds of spike."""
    rare, busy = poisson(2, 19.5, 1), poisson(60, 20, 0)
    rare = rare[np.diff(rare, prepend=0) > 3000]
    busy = busy[np.abs(busy[:, None] - rare - 200).min(axis=1) > 400]
    trains = [(busy, 1200, 3.0, 0.3), (rare, 1200, 3.0, 0.3), (rare + 42, 750, 4.5, 0.1)]
    clean = planted(20 * RATE, trains, noise=0)[0]
    noise = np.random.default_rng(0).normal(0, 40, (len(clean), 4))
    return (clean * SITES + noise).round().astype(np.int16), busy, rare


def test_a_spikelet_is_no_unit_and_gives_no_event():
    samples, busy, rare = purkinje_cell()
    events = api.sort(samples, "tetrode", rate=RATE).to_array()
    assert len(np.unique(events[events[:, 2] >= 0, 1:3], axis=0)) == 1
    near = np.abs(events[:, :1] - rare - 40).min(axis=1) < 80
    assert len(rare) <= near.sum() <= 1.1 * len(rare) and np.sum(~near) > 0.98 * len(busy)


def test_the_rare_kind_in_a_given_sorting_takes_no_spikes_from_the_busy_one(tmp_path):
    samples, busy, rare = purkinje_cell()
    rows = sorted((round(time), 0, unit) for unit, times in enumerate([busy, rare]) for time in times)
    np.savetxt(tmp_path / "given.csv", rows, "%d", ",", header="sample,channel,unit", comments="")
    api.train(samples, "tetrode", rate=RATE, sorting=tmp_path / "given.csv").save(tmp_path / "cal.json")
    run = api.sort(samples, rate=RATE, calibration=tmp_path / "cal.json")
    kept, retired = run.units
    assert kept["events"] > 0.98 * len(rows) and (retired["events"], retired["retired"]) == (0, "indistinct")
    assert any(
        "cannot tell them apart" in warning for warning in run.calibration.channels[0].notes["warnings"]
    )
