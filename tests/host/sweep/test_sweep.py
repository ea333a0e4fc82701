import csv
from xml.etree import ElementTree

import pytest
from spikeloom.host import api
from spikeloom.host.sweep import points
from spikeloom.host.sweep.table import mark_best
from support.saved_recordings import easy, save, spikeloom

GRID = "--preset=derivative,matched", "--vary=features.bits=8,14,99", "--channels=32,256", "--train-seconds=5"


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    return save(tmp_path_factory.mktemp("sweep"), easy())


@pytest.fixture(scope="module")
def whole(recording):
    assert spikeloom("sweep", recording, *GRID, "--jobs=2", "--out", recording.parent / "whole") == 0
    return recording.parent / "whole"


def rows_of(folder):
    return list(csv.DictReader((folder / "sweep.csv").read_text(encoding="utf-8").splitlines()))


def test_each_point_has_the_figures_of_sort_and_estimate(recording, whole):
    rows = {(row["design"], int(row["channels"])): row for row in rows_of(whole)}
    assert len(rows) == 8 and "too large" in rows["derivative features.bits=99", 32]["problem"]
    design = api.design("derivative", features={"bits": 14})
    events = api.sort(recording, calibration=api.train(recording, design, seconds=5))
    (cost,) = api.estimate(design, device="ecp5-85f", channels=[256])
    row = rows["derivative features.bits=14", 256]
    assert float(row["accuracy"]) == events.score(easy().truth, from_second=5)["accuracy"] > 0
    assert (int(row["lut"]), int(row["ram_bits"])) == (cost["lut"], cost["ram_bits"])
    labels = {text.text for text in ElementTree.parse(whole / "sweep.svg").iter()}
    best = {row["design"] for row in rows.values() if row["best"] == "true"}
    assert best and best <= labels


def test_an_interrupted_sweep_resumes_and_repeats_no_work(recording, whole, tmp_path, monkeypatch):
    measured, measure = [], points.measure

    def counted(job):
        measured.append(job.key)
        if len(measured) == 5:
            raise KeyboardInterrupt
        return measure(job)

    monkeypatch.setattr(points, "measure", counted)
    words = "sweep", recording, *GRID, "--jobs=1", "--out", tmp_path
    assert spikeloom(*words) == 130 and not (tmp_path / "sweep.csv").exists()
    (tmp_path / "points" / f"{measured[0]}.json").write_text('{"vers')
    assert spikeloom(*words) == 0
    assert len(set(measured)) == 9 and len(measured) == 9 + 2  # the interrupted and the damaged one again
    for name in ("sweep.csv", "sweep.svg"):
        assert (tmp_path / name).read_bytes() == (whole / name).read_bytes()


def test_a_changed_recording_is_measured_again_and_names_stay_text(tmp_path):
    (tmp_path / "d.toml").write_text('preset = "derivative"\nname = "=1+1 $x^$ <b>"')
    for made in (easy(), easy(seconds=7)):
        words = save(tmp_path, made), "--design", tmp_path / "d.toml", "--train-seconds=5", "--jobs=1"
        assert spikeloom("sweep", *words, "--out", tmp_path) == 0
    assert len(list((tmp_path / "points").iterdir())) == 3
    assert rows_of(tmp_path)[0]["design"] == "'=1+1 $x^$ <b>"
    assert "=1+1 $x^$ <b>" in {text.text for text in ElementTree.parse(tmp_path / "sweep.svg").iter()}


def test_the_best_are_those_that_fit_and_that_no_cheaper_one_matches():
    designs = [
        (0.9, 100, 50, True),
        (0.9, 120, 60, True),
        (0.8, 130, 10, True),
        (0.95, 500, 500, True),
        (1, 1, 1, False),
    ]
    keys = "accuracy", "lut", "ram_bits", "fits"
    rows = [dict(zip(keys, values, strict=True), device="a", channels=1) for values in designs]
    rows.append(rows[1] | {"channels": 2})
    mark_best(rows)
    assert [row["best"] for row in rows] == [True, False, True, True, False, True]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--vary=features.bitz=8"], "did you mean 'features.bits'"),
        (["--vary=features.bits"], "not understood"),
        (["--vary=features.bits=99"], "no design of this sweep is possible"),
        (
            [f"--vary={key}={','.join(map(str, range(200)))}" for key in ("lanes", "event_fifo")],
            "limit is 10,000",
        ),
        (["--device=ecp6"], "ecp6"),
        (["--train-seconds=20"], "nothing to score"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_work(flags, message, recording, tmp_path, capsys):
    assert (
        spikeloom("sweep", recording, "--preset=derivative", "--train-seconds=5", *flags, "--out", tmp_path)
        == 2
    )
    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())
