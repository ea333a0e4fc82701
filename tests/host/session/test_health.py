"""Sessions on a rig that misbehaves: what is sorted all the same, and what the user is told."""

import json
import re
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from spikeloom.host import api
from spikeloom.host.session.health.engine import watched_engine
from spikeloom.host.sources.board.source import Headstage
from spikeloom.host.spike_trains.scoring import pair_units, score
from spikeloom.host.spike_trains.spike_table import read_spike_table
from spikeloom.models.calibration import Calibration
from spikeloom.models.core import CoreModel
from spikeloom.models.front_end.chain import FrontModel
from spikeloom.models.front_end.whitening import NOISE
from spikeloom.models.loop.rule_file import Rules
from spikeloom.models.training.pipeline import Samples, train
from spikeloom.sim import synthetic_layouts as layouts
from spikeloom.sim.synthetic import synthesize
from spikeloom.sim.synthetic_sites import synthesize_sites
from stand_ins.open_ephys import plugin_blocks
from stand_ins.rig import busiest, troubled
from support.open_ephys import gui
from support.saved_recordings import save, spikeloom

RATE, TRAINED = 30_000, 5
CLEAR = {"firing_hz": (12, 18), "amplitude_uv": (130, 260), "separation": 20}


@cache
def tetrodes():
    return synthesize_sites(layouts.tetrodes(2), RATE, 14, seed=1, units=(3, 2), **CLEAR)


@cache
def wires():
    return synthesize(
        4, RATE, 14, seed=1, units=2, firing_hz=(12, 18), amplitude_uv=(110, 240), separation=12
    )


@cache
def trained(recording, preset):
    return api.train(recording().samples, preset, rate=RATE, seconds=TRAINED)


def sort(made, calibration, **settings):
    return api.sort(made.samples, rate=RATE, calibration=calibration, **settings)


def between(rows, first, last):
    return rows[(rows[:, 0] >= first * RATE) & (rows[:, 0] < last * RATE)]


def scored(made, events, first, last=np.inf):
    rows = (between(each, first, last) for each in (made.truth, events.to_array()))
    return score(*rows, RATE, across=hasattr(made, "geometry"))


def names(made, events, first, last=np.inf):
    pairs = pair_units(
        *(between(each, first, last) for each in (made.truth, events.to_array())), RATE, across=True
    )
    return {(p.true_channel, p.true_unit): (p.channel, p.sorted_unit) for p in pairs if p.accuracy > 0.8}


def troubles(events):
    """Each as its kind, its channels, and its first and last second."""
    return [
        (
            each["kind"],
            each["channels"],
            each["from_sample"] / RATE,
            each["to_sample"] and each["to_sample"] / RATE,
        )
        for each in events.summary["troubles"]
    ]


@pytest.mark.parametrize("trouble", ["dead", "noisy", "shorted"])
def test_a_tetrode_carries_on_without_a_site_and_takes_it_back(trouble, caplog):
    made, start = troubled(tetrodes(), trouble, 3, 7)[0], trained(tetrodes, "tetrode")
    events, site = sort(made, start), busiest(made)
    assert troubles(events) == [(trouble, sorted({site, site ^ (trouble == "shorted")}), 3, 7)]
    assert len(before := names(made, events, 0, 3)) == 5
    assert names(made, events, 4, 7) == before == names(made, events, 11)
    assert scored(made, events, 4, 7)["accuracy"] > 0.9 and scored(made, events, 11)["accuracy"] > 0.95
    assert events.summary["learning"]["changes"] == []
    for first, last in zip(start.channels, events.calibration.channels, strict=True):
        assert all(
            np.array_equal(rows, last.tables["whitening"][key])
            for key, rows in first.tables["whitening"].items()
        )
    began, ended = caplog.messages[-2:]
    assert "from second 3 on" in began and ended == "over: " + events.summary["warnings"][0]


def test_the_noise_is_white_without_a_failed_site_and_holds_nothing_of_it():
    made = troubled(tetrodes(), "noisy", 3)[0]
    calibration = sort(
        replace(made, samples=made.samples[: 5 * RATE]), trained(tetrodes, "tetrode")
    ).calibration
    quiet = synthesize_sites(layouts.tetrodes(2), RATE, 1, seed=1, units=0).samples
    quiet[:, busiest(made)] = np.random.default_rng(0).normal(0, 300, RATE)
    front = FrontModel(calibration.design)
    for channel, learned in enumerate(calibration.channels):
        front.models["whitening"].load(channel, learned.tables)
    white = front.models["whitening"].run(front.condition(quiet) | {"calibrated": np.ones((8, 1), bool)})[
        "value"
    ]
    wanted = np.diag(np.arange(8) != busiest(made))
    assert np.abs(np.cov(white[:, 300:] / NOISE) - wanted)[:4, :4].max() < 0.15

    again = sort(tetrodes(), calibration)
    assert [each[:2] for each in troubles(again)] == [("unused", [busiest(made)])]
    assert scored(tetrodes(), again, 0)["accuracy"] > 0.9


def test_a_neuron_that_came_while_a_site_was_dead_keeps_its_name():
    few = synthesize_sites(layouts.tetrodes(2), RATE, 14, seed=1, units=(2, 2), **CLEAR)
    start = api.train(few.samples, "tetrode", rate=RATE, seconds=TRAINED)
    made = replace(tetrodes(), samples=np.vstack([few.samples[: 3 * RATE], tetrodes().samples[3 * RATE :]]))
    (late,) = {*map(tuple, made.truth[:, 1:].tolist())} - {*map(tuple, few.truth[:, 1:].tolist())}
    made.samples[2 * RATE : 7 * RATE, late[0]] = np.random.default_rng(0).normal(0, 10, 5 * RATE)
    events = sort(made, start)
    assert names(made, events, 6, 9)[late] == names(made, events, 11)[late]
    assert [each["change"] for each in events.summary["learning"]["changes"]] == ["new"]


def test_a_site_that_was_dead_in_training_is_taken_in():
    made = troubled(tetrodes(), "dead", 0, 6)[0]
    events = sort(made, api.train(made.samples, "tetrode", rate=RATE, seconds=TRAINED))
    assert troubles(events) == [("dead", [busiest(made)], 0, 6)]
    assert (
        names(made, events, 0, 6) == names(made, events, 10) and scored(made, events, 10)["accuracy"] > 0.95
    )
    assert events.calibration.channels[busiest(made)].tables["whitening"]["taps"].any()


@pytest.mark.thorough
def test_a_probe_carries_on_without_a_noisy_site():
    clean = synthesize_sites(layouts.neuropixels_1(32), RATE, 14, seed=1, units=10, **CLEAR)
    made = troubled(clean, "noisy", 5, 8)[0]
    events = sort(made, api.train(made.samples, rate=RATE, probe=made.geometry, seconds=TRAINED))
    assert troubles(events) == [("noisy", [busiest(made)], 5, 8)]
    assert names(made, events, 0, 5) == names(made, events, 6, 8) == names(made, events, 12)
    assert scored(made, events, 6)["accuracy"] > 0.93


def test_the_whitening_follows_noise_that_rises_everywhere():
    made = troubled(tetrodes(), "louder", 2, 8)[0]
    events = sort(made, trained(tetrodes, "tetrode"))
    assert troubles(events) == [("louder", [*range(8)], 2, 8)]
    assert names(made, events, 0, 2) == names(made, events, 5, 8) == names(made, events, 11)
    assert scored(made, events, 5, 8)["accuracy"] > 0.9 and scored(made, events, 11)["accuracy"] > 0.95


@pytest.mark.parametrize(
    ("preset", "learning"), [("matched", True), ("pursuit", False), ("derivative", True)]
)
def test_shorted_wires_name_no_spike_until_they_part(preset, learning):
    made, site = troubled(wires(), "shorted", 3, 7)[0], busiest(wires())
    events, pair = sort(made, trained(wires, preset), learning=learning), sorted((site, site ^ 1))
    named = events.to_array()[events.unit >= 0]
    assert troubles(events) == [("shorted", pair, 3, 7)]
    assert not np.isin(between(named, 4.01, 7)[:, 1], pair).any() and len(between(named, 4.01, 7)) > 100
    assert np.isin(between(named, 11, 14)[:, 1], pair).sum() > 100


def test_wires_that_touch_from_the_start_are_no_stereotrode():
    made, site = troubled(wires(), "shorted")[0], busiest(wires())
    events, pair = api.sort(made.samples[: 4 * RATE], rate=RATE), sorted((site, site ^ 1))
    assert events.calibration.design.sites == 1 and troubles(events) == [("shorted", pair, 0, None)]
    named = between(events.to_array()[events.unit >= 0], 1.01, 4)
    assert len(named) > 100 and not np.isin(named[:, 1], pair).any()


def test_a_moment_of_noise_costs_a_wire_only_a_moment_but_a_loose_contact_stays_out():
    made, site = troubled(wires(), "noisy", 2, 2.5)[0], busiest(wires())
    for start in 9, 10, 11, 12:
        made = troubled(made, "noisy", start, start + 0.5)[0]
    events = sort(made, trained(wires, "matched"))
    assert scored(made, events, 3.6, 9)["accuracy"] > 0.9
    assert troubles(events) == [
        ("noisy", [site], 2, 2.5),
        ("noisy", [site], 9, 9.5),
        ("noisy", [site], 10, None),
    ]


def test_a_stimulator_on_one_wire_costs_it_no_neuron():
    made, pulsed = replace(wires(), samples=wires().samples.copy()), troubled(wires(), "stimulation", 3)[0]
    made.samples[:, 0] = pulsed.samples[:, 0]
    events = sort(made, trained(wires, "matched"))
    assert [each[:2] for each in troubles(events)] == [("interference", [0])]
    assert scored(made, events, 8)["accuracy"] > 0.93


def test_a_name_falls_silent_once_far_wires_show_its_spikes():
    home, unit = wires().truth[0, 1:]
    made = replace(wires(), samples=wires().samples.copy())
    times = made.truth[(made.truth[:, 1] == home) & (made.truth[:, 2] == unit), 0]
    frames = times[(times > 3 * RATE) & (times < 13.9 * RATE), None] + np.arange(-60, 90)
    wave = made.samples[frames, home].mean(axis=0)
    wave = np.round((wave - wave[0]) * np.hanning(len(wave)) ** 0.25).astype(np.int16)
    for other in {*range(4)} - {home}:
        made.samples[frames, other] += wave
    events = sort(made, trained(wires, "matched"))
    name = names(made, events, 0, 3)[home, unit]
    own = events.sample[(events.channel == name[0]) & (events.unit == name[1])]
    assert own.max() < 9 * RATE
    assert any(kind == "interference" and home in channels for kind, channels, *_ in troubles(events))


def test_spikes_beside_a_gap_are_not_taken_for_noise():
    faint = CLEAR | {"amplitude_uv": (60, 75), "separation": 8}
    made = synthesize_sites(layouts.tetrodes(1), RATE, 8, seed=1, units=2, **faint)
    design, gaps = api.design("tetrode", channels=4, rate=RATE), range(0, 8 * RATE, RATE // 8)
    whole, broken = (train(design, Samples(made.samples, each), 8) for each in ((), gaps[1:]))
    recalls = [scored(made, sort(made, each, learning=False), 0)["recall"] for each in (whole, broken)]
    assert recalls[1] > recalls[0] - 0.03 > 0.85


@pytest.mark.thorough
def test_the_verilog_equals_the_model_through_artefacts_and_a_failure():
    made = tetrodes()
    for trouble, start, stop in ("chewing", 0.5, 1.2), ("stimulation", 0, 3), ("noisy", 1, 1.5):
        made = troubled(made, trouble, start, stop)[0]
    made = replace(made, samples=made.samples[: 3 * RATE])
    events = sort(made, trained(tetrodes, "tetrode"), engine="rtl", stimulation=[RATE // 2, 2 * RATE])
    assert events.summary["matches_model"] and np.count_nonzero(events.unit >= 0) > 100
    assert ("noisy", [busiest(made)], 1, 1.5) in troubles(events)


@pytest.mark.parametrize("trouble", ["unplugged", "zeros"])
def test_training_begins_when_the_signal_is_good(trouble):
    made = troubled(tetrodes(), trouble, 0, 6)[0]
    calibration = api.train(made.samples, "tetrode", rate=RATE, seconds=TRAINED)
    events = sort(made, calibration)
    assert calibration.source["from_second"] == 6 and calibration.unit_count == 5
    assert troubles(events) == [("flat" if trouble == "zeros" else "swamped", [], 0, 6)]
    assert scored(made, events, 7)["accuracy"] > 0.95
    assert not np.any(between(events.to_array(), 1.6, 6)[:, 2] >= 0)


def test_live_waits_for_the_signal_before_it_trains(tmp_path):
    made = troubled(wires(), "zeros", 0, 3)[0]
    sent = list(plugin_blocks(made.samples[: 7 * RATE] * np.float32(0.195), RATE))
    flags = "--preset", "matched", "--train-seconds", 2, "--count-size", 0.195, "--no-learning", "--jobs", 1
    with gui(sent) as port:
        assert spikeloom("live", "--from", port, "--out", tmp_path, *flags) == 0
    assert Calibration.load(tmp_path / "calibration-start.json").source["from_second"] == 3
    rows = read_spike_table(tmp_path / "events.csv")
    assert score(between(made.truth, 3.5, 6.9), between(rows, 3.5, 6.9), RATE)["accuracy"] > 0.85


@pytest.mark.parametrize(
    ("recording", "preset", "trouble"),
    [
        (tetrodes, "tetrode", "stimulation"),
        (tetrodes, "tetrode", "licking"),
        (tetrodes, "tetrode", "chewing"),
        (wires, "matched", "licking"),
        (wires, "pursuit", "light"),
    ],
)
def test_artefacts_in_training_become_no_unit(recording, preset, trouble):
    calibration = api.train(
        troubled(recording(), trouble, 0, TRAINED)[0].samples, preset, rate=RATE, seconds=TRAINED
    )
    events = sort(replace(recording(), samples=recording().samples[: 8 * RATE]), calibration, learning=False)
    assert (
        calibration.unit_count == len(recording().trains)
        and scored(recording(), events, 0, 8)["accuracy"] > 0.93
    )
    told = any(
        "on all sites" in text or "on most channels" in text
        for each in calibration.channels
        for text in each.notes["warnings"]
    )
    assert told or trouble == "chewing"


@pytest.mark.parametrize("trouble", ["light", "licking", "ripples"])
def test_artefacts_that_begin_later_get_no_name(trouble):
    made = troubled(tetrodes(), trouble, 3)[0]
    events = sort(made, trained(tetrodes, "tetrode"))
    assert events.summary["learning"]["changes"] == [] and scored(made, events, 7)["precision"] > 0.96
    assert [each[0] for each in troubles(events)] == ["interference"] * (trouble != "ripples")


def test_known_stimulation_is_blanked_in_training_and_in_sorting(tmp_path):
    made, spans = troubled(wires(), "stimulation")
    (tmp_path / "pulses.csv").write_text(
        "Seconds;duration_ms\n" + "".join(f"{at / RATE:.6f};9\n" for at in spans[:, 0])
    )
    flags = (
        "--preset",
        "matched",
        "--train-seconds",
        TRAINED,
        "--stop",
        8,
        "--jobs",
        1,
        "--out",
        tmp_path / "out",
    )
    assert spikeloom("sort", save(tmp_path, made), "--stimulation", tmp_path / "pulses.csv", *flags) == 0
    rows = read_spike_table(tmp_path / "out" / "events.csv")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert not np.any(np.searchsorted((spans - (0, 45)).ravel(), rows[:, 0]) % 2)
    assert summary["units"] == 8 and summary["warnings"] == []
    assert score(between(made.truth, 0, 8), rows, RATE)["accuracy"] > 0.88


@pytest.mark.parametrize(
    ("recording", "preset"), [(tetrodes, "tetrode"), (wires, "matched"), (wires, "autonomous")]
)
def test_a_clean_recording_gets_no_warning(recording, preset):
    summary = api.sort(recording().samples, preset, rate=RATE, calibration=trained(recording, preset)).summary
    assert summary["warnings"] == summary["troubles"] == [] and summary["events"] > 500


def test_without_a_learner_a_headstages_raw_data_is_watched(tmp_path):
    made, calibration = troubled(wires(), "dead", 1)[0], trained(wires, "matched")
    saved = 0, 1, 2, 3
    board = SimpleNamespace(design=calibration.design, rate=RATE, holds=0, raw_channels=saved, raw_width=4)
    source = Headstage(board, None, None, None, tmp_path, learning=False)
    engine = watched_engine(CoreModel(calibration.design), calibration, None, None, None)
    assert source.tap(engine.overhear, calibration)
    for first in range(0, 2 * RATE, 700):
        block, none = made.samples[first : first + 700, saved], np.zeros(700, bool)
        source._hear(SimpleNamespace(first=first, channels=saved, samples=block, lost=none, blanked=none))
    assert [(each.kind, each.channels, each.frame) for each in engine.watch.troubles] == [
        ("dead", (busiest(made),), RATE)
    ]


def test_a_headstage_whose_core_takes_no_updates_says_that_its_units_are_taken_on_trust(tmp_path, caplog):
    calibration = trained(wires, "matched")
    design, updater = calibration.design.replace(updates=False), SimpleNamespace(room=0)
    board = SimpleNamespace(design=design, rate=RATE, holds=0, raw_channels=(), raw_width=0, updater=updater)
    source = Headstage(board, SimpleNamespace(rules=Rules()), None, None, tmp_path)
    assert source.steer(CoreModel(design), calibration, trained_here=False) is None
    assert "takes no updates, and their units are taken on trust" in caplog.text


def test_dropped_triggers_are_told_with_their_time():
    made = synthesize(2, RATE, 5, seed=1, units=0)
    made.samples[RATE : RATE + 1200 : 60, 0] = -4000  # too few to tell of
    made.samples[round(2.5 * RATE) : round(2.6 * RATE) : 60] = -4000
    design = api.design("matched", queue={"channel_limit_hz": 100})
    calibration = api.train(made.samples, design, rate=RATE, seconds=1)
    events = sort(made, calibration)
    (warning,) = (text for text in events.summary["warnings"] if "dropped" in text)
    told = int(re.search(r"dropped (\d+) triggers from second 2 on", warning)[1])
    assert 0 < events.summary["counters"]["dropped_triggers"] - told < 20
