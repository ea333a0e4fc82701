import importlib.util

import pytest
from spikeloom.models.errors import InputError
from spikeloom.sim import verilator


def test_a_missing_compiler_says_what_to_install(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CXX", raising=False)
    with pytest.raises(InputError, match="apt install g"):
        verilator.find_compiler()


@pytest.mark.parametrize(("version", "problem"), [(None, "not found"), ("5.006", "too old"), ("5.040", None)])
def test_without_the_wheel_the_systems_verilator_must_be_new_enough(monkeypatch, tmp_path, version, problem):
    if version:
        (tmp_path / "verilator").write_text(f"#!/bin/sh\necho Verilator {version}\n")
        (tmp_path / "verilator").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    if problem:
        with pytest.raises(InputError, match=problem):
            verilator.find_verilator.__wrapped__()
    else:
        assert verilator.find_verilator.__wrapped__()[0] == tmp_path / "verilator"


def test_a_simulator_is_built_once(tmp_path):
    asked = []

    def sources():
        asked.append(1)
        return {
            "top.v": "module top(output y); assign y = 1; endmodule",
            "main.cpp": "int main() { return 0; }",
        }

    paths = {verilator.build_simulator(str(tmp_path.stat().st_mtime_ns), sources, "top") for _ in range(2)}
    assert len(asked) == len(paths) == 1
    paths.pop().unlink()
