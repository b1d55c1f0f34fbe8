import codecs

import pytest
import yaml

import stepsmith
from entries import read_study
from helpers import ROOT
from stepsmith import StudyError
from stepsmith._settings.schema import Config

CLEAN = """# étude
problems:
  - name: café
    objective: x1^2 - 0.001*x1 + 3*x2^2
    starts: [[1, -2], [0.001, 1]]
steps: 4
metric: gradient_l2
tuner: {gap: 0.001}
"""
VARIANTS = {
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 big-endian without a mark": CLEAN.encode("utf-16-be"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "exponents": CLEAN.replace("0.001", "1e-3").encode(),
    "Unicode minus": CLEAN.replace("-2", "−2").replace(" - 0", " − 0").encode(),
    "letter case": CLEAN.replace("steps", "Steps")
    .replace("gradient_l2", "Gradient_L2")
    .replace("x2", "X2")
    .encode(),
    "no-break spaces": CLEAN.replace(": ", ":\u00a0").encode(),
    "merge key": CLEAN.replace("{gap: 0.001}", "{<<: {gap: 0.5}, gap: 0.001}").encode(),
}
BOMB = "".join(f"a{i}: &a{i} [{', '.join([f'*a{i - 1}' if i else '1'] * 9)}]\n" for i in range(12))


def facts(path):
    study = stepsmith.load_study(path)
    return study.runs()[0].problem, study.settings.tuner.gap, stepsmith.tune(study, "-0.1*g").score


@pytest.mark.parametrize("variant", VARIANTS)
def test_studies_as_people_save_them(tmp_path, variant):
    (tmp_path / "clean.yaml").write_text(CLEAN, encoding="utf-8")
    (tmp_path / "saved.yaml").write_bytes(VARIANTS[variant])
    assert facts(tmp_path / "saved.yaml") == facts(tmp_path / "clean.yaml")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("steps: 4", "steps: 4\nsteps: 5", "line 7: steps: duplicate key"),
        ("steps: 4", "steps: 4\nSteps: 5", "Steps: duplicate key"),
        ("steps: 4", "stepz: 4", "line 6: stepz: unknown key; did you mean 'steps'"),
        ("steps: 4", "steps: 0", "line 6: steps: it should be greater"),
        ("steps: 4", "steps: 2.5", "line 6: steps:"),
        ("steps: 4", "steps: yes", "line 6: steps: 'yes' is not a number"),
        ("steps: 4", "tolerance: 0,001", "write decimals with a point"),
        ("gap: 0.001", "gap: 0,001", "line 8: tuner.001: unknown key; write decimals"),
        ("gradient_l2", "gradient_12", "line 7: metric: .* did you mean 'gradient_l2'"),
        ("3*x2", "3*y", r"line 4: problems\[0\].objective: unknown name 'y'"),
        ("3*x2^2", "9^9^9^9*x2", "line 4: .* too large"),
        ("[1, -2]", "[1, -2, 3]", r"line 5: problems\[0\].starts\[0\]: the start has 3 number"),
        ("[1, -2]", "[1, nan]", "outside bounds"),
        ("steps: 4", "bounds: {x: [0, 5]}", r"starts\[0\]: -2 lies outside bounds.x"),
        ("steps: 4", "bounds: {x: [5, 0]}", "bounds.x: expected .low, high."),
        ("steps: 4", "bounds: {constants: [-1e308, 1e308]}", "too wide"),
        ("x1^2 -", "sqrt(x2) -", "not finite at this start"),
        ("steps: 4", "task: root", "`equations` go with"),
        ("steps: 4", "grammar: {depth: 9}", "grammar.depth: the limit is 8"),
        ("steps: 4", "grammar: {operands: [df]}", "no operand 'df' in task minimize"),
        ("steps: 4", "grammar: {operators: [+, *]}", "in quotes"),
        ("steps: 4", "search: {guesses: [c*q]}", r"search.guesses\[0\]: rule 'c\*q': unknown name"),
        ("steps: 4", "\tsteps: 4", "line 6: not valid YAML"),
        ("steps: 4", "steps: !!python/object/apply:os.getcwd []", "tag"),
        ("steps: 4", "steps: &a [*a]", "alias"),
        ("steps: 4", BOMB, "once aliases are expanded"),
        ("steps: 4", "steps: " + "[" * 5000 + "]" * 5000, "line 6: .*nest"),
        ("steps: 4", "steps: " + "[" * 40 + "]" * 40, "nested more than 30"),
        (CLEAN, "", "expected settings"),
    ],
    ids=lambda value: value[:24],
)
def test_mistakes_get_one_line(tmp_path, old, new, message):
    path = tmp_path / "bad.yaml"
    path.write_text(CLEAN.replace(old, new), encoding="utf-8")
    with pytest.raises(StudyError, match=message) as caught:
        stepsmith.load_study(path)
    assert str(caught.value).startswith(str(path))
    assert "\n" not in str(caught.value)


def test_the_study_wins_key_by_key(tmp_path):
    (tmp_path / "s.yaml").write_text(CLEAN.replace("tuner", "Tuner"), encoding="utf-8")
    settings = read_study(
        tmp_path / "s.yaml", {"steps": 9, "tuner": {"gap": 0.5, "time_limit": 7}}
    ).settings
    assert (settings.steps, settings.tuner.gap, settings.tuner.time_limit) == (4, 0.001, 7)


def test_config_yaml_shows_every_default_as_it_is():
    shown = yaml.safe_load((ROOT / "config.yaml").read_text())
    defaults = Config(studies=shown["studies"]).model_dump()
    assert Config(**shown).model_dump() == defaults
    for name, section in defaults.items():
        assert not isinstance(section, dict) or section.keys() == shown[name].keys()
    assert shown.keys() == defaults.keys()


def test_command_line_strings_are_coerced():
    config = Config.model_validate({"grammar": {"vanish": "false"}, "search": {"seed": "3"}})
    assert (config.grammar.vanish, config.search.seed) == (False, [3])


@pytest.mark.parametrize(
    "path",
    sorted([*ROOT.glob("studies/*.yaml"), *ROOT.glob("benchmarks/studies/*.yaml")]),
    ids=lambda path: path.stem,
)
def test_shipped_studies_load(path):
    assert stepsmith.load_study(path).runs()
