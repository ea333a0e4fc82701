import codecs
import re
from pathlib import Path

import pytest
from spikeloom.models.design import Design
from spikeloom.models.errors import InputError
from spikeloom.models.fuzzy.rules import BUILT_IN, MAX_TERMS, Term, parse

SAMPLE = (Path(__file__).parents[1] / "samples" / "rules-v1.rules").read_text()
NEXT_LINE = SAMPLE.count("\n") + 1


def design_with(tmp_path, contents, section="features"):
    (tmp_path / "my.rules").write_bytes(contents)
    kind = 'kind = "spikiness"' if section == "gate" else ""
    (tmp_path / "my.toml").write_text(f'preset = "fuzzy"\n[{section}]\n{kind}\nrules_file = "my.rules"\n')
    return Design.from_file(tmp_path / "my.toml")


def test_the_built_in_rules_are_the_papers_twelve_and_five():
    assert [rule.output for rule in parse(BUILT_IN.read_text()).rules] == ["spikiness"] * 12 + [
        "phasiness"
    ] * 5


def test_the_sample_of_version_1_is_read():
    base = parse(SAMPLE)
    assert base.inputs["backward_slope"] == {"steep": (0.3, 0.3, 0.7, 0.7)}
    assert base.outputs["size"]["slight"] == (0, 0.25, 0.25, 0.5)
    assert [rule.terms for rule in base.rules[:2]] == [
        (Term("range", "small"),),
        (Term("negative", "deep", True),),
    ]
    assert parse(str(base)) == base


def test_a_new_output_becomes_a_column_and_survives_the_resolved_design(tmp_path):
    added = "output bulk\nbig = triangle 0.5 1 1\nif power is high then bulk is big\n"
    design = design_with(tmp_path, (BUILT_IN.read_text() + added).encode())
    assert design.event_columns[3:] == ("spikiness", "phasiness", "bulk")
    (tmp_path / "resolved.toml").write_text(design.to_toml())
    assert (
        Design.from_file(tmp_path / "resolved.toml").hash == design.hash != Design.from_preset("fuzzy").hash
    )


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + SAMPLE.replace("\n", "\r\n").encode(),
        SAMPLE.encode("utf-16"),
        ("# Müller's rules\n" + SAMPLE).encode("cp1252"),
        SAMPLE.upper().replace(" ", "\t").encode(),
        SAMPLE.replace(" ", "\u00a0").replace("-", "\u2212").encode(),
        SAMPLE.replace("0.", "0,").encode(),
        SAMPLE.replace("0 0.25 0.5", "(0,0.25,0.5)").replace("\n", ";;\n").encode(),
        "\n".join(f'"{line}"' for line in SAMPLE.splitlines()).encode(),
        "\n".join(SAMPLE.splitlines()[-2:] + SAMPLE.splitlines()[:-2]).encode(),
    ],
    ids=["bom", "utf16", "cp1252", "capitals", "pasted", "decimal commas", "lists", "quoted", "rules first"],
)
def test_however_it_is_saved_it_is_the_same_design(tmp_path, saved):
    assert design_with(tmp_path, saved).hash == design_with(tmp_path, SAMPLE.encode()).hash


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("if rnage is small then size is slight", "unknown input 'rnage': did you mean 'range'"),
        ("if range is smal then size is slight", "unknown set of range, 'smal': did you mean 'small'"),
        ("if range is small then girth is slight", "unknown output 'girth'"),
        ("if range is small then size is tiny", "unknown set of size, 'tiny'"),
        ("if power is low then size is slight", "power has no sets"),
        ("if range is small", "needs one `then`"),
        ("if range small then size is slight", "cannot read 'range small'"),
        ("if range is small and then size is slight", "cannot read ''"),
        ("if range is small then size is not slight", "`not` cannot follow"),
        (
            "if (range is small or range is large) and negative is deep then size is bulky",
            "brackets do not group",
        ),
        ("input width", "unknown input 'width'"),
        ("input range", "'range' is taken"),
        ("output unit", "'unit' is taken"),
        ("output a<b>", "cannot be a name"),
        ("output idle", "no rule sets idle"),
        ("slight = triangle 0 0 1", "'slight' is taken"),
        ("odd = gaussian 0.5 0.1", "unknown shape 'gaussian'"),
        ("odd = triangle 0 1", "takes 3 numbers"),
        ("odd = triangle 0 nan 1", "takes 3 numbers"),
        ("odd = triangle 0.5 0.2 1", "must rise"),
        ("odd = triangle 0 1 2", "within 0 to 1"),
        ("odd = triangle 0.5 0.51 0.52", "too narrow"),
        ("My rules", "# for a comment"),
        ("version 2", "only version 1"),
        ("if " + " and ".join(["range is small"] * MAX_TERMS) + " then size is slight", "too many"),
    ],
    ids=lambda text: text[:24],
)
def test_a_fault_is_refused_with_its_line(tmp_path, line, message):
    with pytest.raises(InputError) as refusal:
        design_with(tmp_path, f"{SAMPLE}{line}\n".encode())
    assert f"features.rules, line {NEXT_LINE}: " in str(refusal.value) and message in str(refusal.value)


@pytest.mark.parametrize("contents", [b"", b"# nothing yet\n"])
def test_a_file_without_rules_does_not_fall_back_on_the_built_in_ones(tmp_path, contents):
    with pytest.raises(InputError, match="there is no rule"):
        design_with(tmp_path, contents)


def test_the_gate_needs_spikiness(tmp_path):
    with pytest.raises(InputError, match="add an output named spikiness"):
        design_with(tmp_path, SAMPLE.encode(), "gate")


@pytest.mark.parametrize("page", ["fuzzy.md", "multi-threshold.md"])
def test_the_manuals_examples_open(tmp_path, page):
    text = (Path(__file__).parents[2] / "docs" / page).read_text(encoding="utf-8")
    added = "".join(re.findall(r"```text\n(.*?)```", text, re.S))
    (tmp_path / "my.rules").write_text(BUILT_IN.read_text() + added)
    columns = []
    for example in re.findall(r"```toml\n(.*?)```", text, re.S):
        (tmp_path / "my.toml").write_text(example)
        columns += Design.from_file(tmp_path / "my.toml").event_columns
    assert columns and ("breadth" in columns) == bool(added)
