import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from spikeloom.host import api
from spikeloom.host.units.census import Census
from spikeloom.host.units.measures import amplitude_cutoff, measure
from spikeloom.host.units.table import COLUMNS
from spikeloom.models.training.continued.notes import Silences
from spikeloom.models.training.continued.update import Change
from spikeloom.sim import synthetic_layouts as layouts
from support.saved_recordings import blank_calibration, easy

PAGE = (Path(__file__).parents[3] / "docs" / "units.md").read_text(encoding="utf-8")
RATE, SECONDS, UNIT = 30_000, 300, (0, 0)


def neuron(seed, hertz, first=0, last=SECONDS):
    """Its spikes are at least 3 ms apart."""
    times = first + np.cumsum(
        0.003 + np.random.default_rng(seed).exponential(1 / hertz, int(2 * hertz * SECONDS))
    )
    return np.rint(times[times < last] * RATE).astype(np.int64)


def spikes(samples, unit=0, size=20.0, misfit=8.0, refused=-1):
    """Rows of an event on channel 0, and its fit."""
    random, ones = np.random.default_rng(len(samples)), np.ones(len(samples))
    fits = (
        size * random.normal(1, 0.06, len(samples)),
        misfit * random.exponential(1, len(samples)),
        refused * ones,
    )
    return np.column_stack([samples, 0 * ones, unit * ones, *fits])


def measured(*parts, name=UNIT, **history):
    rows, calibration = np.vstack(parts), blank_calibration("matched", 1)
    rows, census = rows[np.argsort(rows[:, 0], kind="stable")], Census(calibration, SECONDS * RATE)
    census.add(rows[:, :3].astype(np.int64), rows[:, 3:])
    census.update(calibration, SECONDS * RATE)
    vars(census).update(history)
    return measure(census, name)


def test_the_measures_are_spikeinterfaces():
    import spikeinterface as si
    from spikeinterface.metrics.quality import misc_metrics as theirs

    samples = np.union1d(neuron(0, 30, last=170), neuron(1, 2, last=230))
    samples = samples[np.diff(samples, prepend=-99) > 12]
    ours, sorting = measured(spikes(samples)), si.NumpySorting.from_unit_dict({0: samples}, RATE)
    recording = si.generate_recording(1, float(RATE), [float(SECONDS)])
    analyzer = si.create_sorting_analyzer(sorting, recording, sparse=False)
    expected = {
        "presence_ratio": theirs.compute_presence_ratios(analyzer)[0],
        "isi_violations_ratio": theirs.compute_isi_violations(analyzer).isi_violations_ratio[0],
        "rp_contamination": theirs.compute_refrac_period_violations(
            analyzer, refractory_period_ms=1.5, censored_period_ms=0.4
        ).rp_contamination[0],
    }
    assert {key: ours[key] for key in expected} == pytest.approx(expected, abs=1e-3)
    assert all(0.02 < value < 0.9 for value in expected.values())
    sizes = np.random.default_rng(0).normal(1, 0.2, 3000)
    sizes = sizes[sizes > 0.8]
    assert (
        amplitude_cutoff(sizes) == pytest.approx(theirs.amplitude_cutoff(sizes))
        and amplitude_cutoff(sizes) > 0.1
    )


def test_a_pure_unit_is_good_though_it_bursts_drifts_and_is_once_matched_twice():
    leads = neuron(0, 0.5)
    rows = np.vstack([spikes(leads), spikes(leads + 150, size=13), spikes(leads[:1] + 20, -1, refused=0)])
    rows[:, 3] *= 1 + rows[:, 0] / (SECONDS * RATE)
    found = measured(rows)
    assert (found["label"], found["refused"]) == ("good", 1) and max(
        found["false_share"], found["missed_share"]
    ) < 0.02
    assert found["amplitude_change"] == pytest.approx(0.67, abs=0.2)


@pytest.mark.parametrize("stranger", [{"size": 13}, {"size": 28}, {"misfit": 400}])
def test_a_unit_that_is_85_percent_pure_is_not_good(stranger):
    own, others = neuron(0, 2), neuron(1, 0.35)
    found = measured(spikes(own), spikes(others, **stranger))
    assert found["label"] == "mua" and "size or shape" in found["reason"]
    assert found["false_share"] == pytest.approx(len(others) / (len(own) + len(others)), abs=0.05)


def test_refused_matches_expose_a_stranger_of_the_same_shape():
    samples = np.union1d(neuron(0, 30), others := neuron(1, 6))
    gaps = np.diff(samples, prepend=-999)
    named, soon = spikes(samples[gaps >= 45]), samples[(gaps >= 12) & (gaps < 45)]
    assert measured(named)["label"] == "good"
    found = measured(named, spikes(soon, -1, refused=0))
    assert found["label"] == "mua" and "refractory" in found["reason"]
    assert found["false_share"] == pytest.approx(len(others) / len(samples), abs=0.06)


def test_spikes_are_missed_while_a_unit_is_retired_or_hidden_or_has_stopped_dead():
    own, silences = neuron(0, 8), Silences()
    for second, notes in ((0, {}), (100, {"retired": "out of reach"}), (130, {"retired": "lost"}), (190, {})):
        silences.note(second * RATE, {0: [notes]})
    away = (own > 100 * RATE) & (own < 190 * RATE)
    found = measured(spikes(own[~away]), silent=silences.until(SECONDS * RATE))
    assert found["missed_share"] == pytest.approx(0.3, abs=0.01)
    moving = measured(spikes(own[~away]), silent=silences.until(SECONDS * RATE), moved_um=25)
    assert (found["label"], moving["label"]) == ("good", "mua") and "fades" in moving["reason"]
    assert measured(spikes(own[own < 150 * RATE]))["missed_share"] == pytest.approx(0.5, abs=0.01)
    chewing = np.arange(0, SECONDS * RATE, 100)
    found = measured(spikes(own[own % RATE > RATE // 4]), spikes(chewing[chewing % RATE < RATE // 4], -1))
    assert found["missed_share"] == pytest.approx(0.25, abs=0.03) and "artefacts" in found["reason"]


def test_a_late_name_lacks_its_neurons_past_only_if_it_succeeds_another():
    late, named = spikes(neuron(0, 8, first=203)), [Change(203 * RATE, "new", UNIT)]
    assert measured(late, spikes(neuron(1, 8), 1), changes=named)["missed_share"] < 0.03
    found = measured(late, spikes(neuron(1, 8, last=200), 1), changes=named)
    assert found["missed_share"] == pytest.approx(2 / 3, abs=0.02)
    merged = [Change(RATE, "merged", UNIT, (0, 1))]
    found = measured(spikes(neuron(0, 8, last=30)), spikes(neuron(1, 8, first=30), 1), changes=merged)
    assert found["missed_share"] == pytest.approx(0.9, abs=0.02)


def test_two_units_of_one_waveform_are_one_neuron_only_if_they_share_its_refractory_period():
    def missed(first, second):
        rows = np.vstack([spikes(first), spikes(second, 1)])
        rows, calibration = rows[np.argsort(rows[:, 0])], blank_calibration("tetrode", 4)
        census = Census(calibration, SECONDS * RATE)
        census.add(rows[:, :3].astype(np.int64), rows[:, 3:])
        census.update(calibration, SECONDS * RATE)
        census.distance = lambda name, other: 0.01
        return measure(census, UNIT)["missed_share"]

    own = neuron(0, 20)
    halves = np.random.default_rng(1).random(len(own)) < 0.5
    assert missed(own[halves], own[~halves]) == pytest.approx(0.5, abs=0.03)
    assert missed(own[halves], neuron(1, 10)) < 0.02


def test_interference_is_noise():
    assert "50 Hz" in measured(spikes(np.arange(300, SECONDS * RATE, 600)))["reason"]
    made = easy(4)
    calibration = api.train(made.samples, "derivative", rate=made.rate)
    assert {unit["label"] for unit in api.sort(made.samples, rate=RATE, calibration=calibration).units} == {
        "good"
    }
    shared = api.sort(np.repeat(made.samples[:, :1], 4, axis=1), rate=RATE, calibration=calibration).units[:2]
    assert all(unit["label"] == "noise" and "distant sites" in unit["reason"] for unit in shared)


@pytest.mark.filterwarnings("ignore")
def test_the_manuals_script_picks_three_cells_curates_runs_a_rule_and_exports(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)), names := {})
    tried, cells, trains = names["tried"], names["cells"], names["tried"].spike_times()
    assert len(cells) == 3 and len(tried.pulses) > 10 and tried.score(names["made"].truth)["precision"] > 0.97
    for second in tried.pulses[:, 0] / RATE:
        assert (
            sum(np.any((trains[cell] >= second - 0.0201) & (trains[cell] <= second)) for cell in cells) >= 2
        )
    assert np.allclose(names["pulses"].start, tried.pulses[:, 0] / RATE)
    for group in (names["units"], names["same"]):
        assert sorted(len(train) for train in group.values()) == sorted(map(len, trains.values()))
    assert all(f"`{column}`" in PAGE for column in COLUMNS)


def test_a_busier_neighbours_spikes_that_are_counted_again_are_false_and_not_missed():
    busy, own = neuron(0, 20), neuron(1, 2)
    rows = np.vstack([spikes(busy, 1), spikes(own), spikes(busy[::30] + 3)])
    calibration = replace(blank_calibration("probe", 16), geometry=layouts.neuropixels_2(16))
    rows, census = rows[np.argsort(rows[:, 0], kind="stable")], Census(calibration, SECONDS * RATE)
    census.add(rows[:, :3].astype(np.int64), rows[:, 3:])
    census.update(calibration, SECONDS * RATE)
    found, false = measure(census, UNIT), len(busy[::30])
    assert found["false_share"] == pytest.approx(false / (false + len(own)), abs=0.03)
    assert found["label"] == "mua" and "counted again" in found["reason"] and found["missed_share"] < 0.02
    assert measure(census, (0, 1))["label"] == "good"


def test_nothing_is_missed_before_the_headstage_is_plugged_in():
    late, calibration = spikes(neuron(0, 10, first=100)), blank_calibration("matched", 1)
    assert measured(late, silent={UNIT: 100 * RATE})["missed_share"] == pytest.approx(1 / 3, abs=0.03)
    plugged = replace(calibration, source={"from_second": 100})
    assert measured(late, silent={UNIT: 100 * RATE}, calibration=plugged)["missed_share"] < 0.01
