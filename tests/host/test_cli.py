import errno
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from spikeloom.host import cli
from spikeloom.models.errors import CheckFailed, InputError

DOCS = Path(__file__).parents[2] / "docs"


def test_help_lists_every_command_and_loads_nothing_heavy():
    script = "import sys; from spikeloom.host import cli; cli.main(['--help']); print(*sys.modules)"
    words = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()
    assert {"demo", "generate", "train", "sort", "verify", "estimate", "build", "run", "sweep"} <= set(words)
    assert not {"numpy", "scipy", "numba", "amaranth", "neo", "matplotlib", "tqdm"} & set(words)


def test_the_manuals_page_is_current():
    expected = runpy.run_path(str(DOCS / "command_line.py"))["page"]()
    assert (DOCS / "command-line.md").read_text(encoding="utf-8") == expected, (
        "run python docs/command_line.py"
    )


@pytest.mark.parametrize("words", [["srot"], ["sort"], ["sort", "x", "--out", "y", "--chan", "4"]])
def test_a_mistyped_command_line_gets_one_line(words, capsys):
    assert cli.main(words) == 2
    error = capsys.readouterr().err
    assert error.count("\n") == 1 and "--help" in error


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (InputError("bad \x1b[2J name"), 2, "error: bad ?[2J name"),
        (CheckFailed("differs"), 1, "failed: differs"),
        (PermissionError(errno.EACCES, "Permission denied", "out"), 2, "out: Permission denied; check"),
        (MemoryError(), 2, "out of memory"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_errors_become_a_status_and_one_line(error, status, message, monkeypatch, capsys):
    def fail(_):
        raise error

    monkeypatch.setattr("spikeloom.host.commands.sort.run", fail)
    assert cli.main(["sort", "x", "--out", "y"]) == status
    printed = capsys.readouterr()
    assert message in printed.err and printed.err.count("\n") == 1 and not printed.out


def test_a_flag_of_another_command_is_corrected(capsys):
    assert cli.main(["train", "x", "--out", "y", "--train-seconds", "5"]) == 2
    assert "(did you mean --seconds?); see `spikeloom train --help`" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("generate --out=", "it is empty"),
        ("sort x --truth o/events.csv --out o", "would overwrite the input o/events.csv"),
        ("run --port sim --replay x --truth o/events.csv --out o", "would overwrite the input"),
        ("run --port sim --baud 115200 --out o", "or train on a recording and give --calibration"),
        ("sweep bare.bin --channels 1 --rate 30000 --out o", "give --recording-channels"),
        ("sweep bare.bin --recording-channels 1 --rate 30000 --out o", "lower --train-seconds"),
    ],
)
def test_a_mistake_is_refused_with_a_remedy_that_works(words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("bare.bin").write_bytes(bytes(6000))
    assert cli.main(words.split()) == 2
    assert message in capsys.readouterr().err and not Path("o").exists()


def test_worker_processes_end_without_a_warning(tmp_path):
    command = [sys.executable, "-m", "spikeloom.host.cli", "sweep", "--preset=dense", "--jobs=2", "--out=o"]
    result = subprocess.run([*command, "--train-seconds=2"], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0 and "Warning" not in result.stderr
