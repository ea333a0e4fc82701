import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parent.parent
FOLDERS = ("models", "hdl", "constraints", "boards", "sim", "host")


def test_the_wheel_misses_no_file_and_works_away_from_the_checkout(tmp_path):
    source = tmp_path / "source"
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    expected = {
        f"spikeloom/{path.relative_to(source).as_posix()}" for path in source.rglob("*") if path.is_file()
    }
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, source]
    subprocess.run(build, check=True, capture_output=True, cwd=tmp_path)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if name.startswith("spikeloom/")} == expected
        wheel.extractall(tmp_path / "site")

    script = "from spikeloom.host import cli; print(cli.__file__); cli.main()"
    command = [sys.executable, "-c", script, "generate", "--no-bench", "--out", "core"]
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    result = subprocess.run(
        command, check=True, capture_output=True, text=True, cwd=tmp_path, env=environment
    )
    assert result.stdout.startswith(str(tmp_path / "site"))
    assert "module spikeloom_core(" in (tmp_path / "core" / "spikeloom_core.v").read_text()
