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
