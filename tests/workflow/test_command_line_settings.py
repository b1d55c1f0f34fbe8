"""A setting on the command line takes effect or gets a warning, and a bad one is blamed there."""

import pytest
import yaml

from entries import read_study
from stepsmith import StudyError
from stepsmith._settings.schema import overlay
from stepsmith._workflow.configuration import Configuration
from workflows import small, snakemake, tiny, write_project

FILE = {"search": {"method": "guided_bo", "iterations": 40}, "steps": 5}


def configured(folder, study, typed, in_file=FILE):
    (folder / "config.yaml").write_text(yaml.safe_dump(in_file))
    (folder / "s.yaml").write_text(yaml.safe_dump(study))
    config = Configuration(overlay(in_file, typed), [folder / "config.yaml"], typed)
    read = config.study(folder / "s.yaml", read_study)
    return read.settings, list(config.without_effect(read))


def test_the_run_names_the_study_and_the_key(tmp_path):
    folder = write_project(tmp_path, s=small())
    output = snakemake(folder, "-n", "--config", "search={iterations: 60}")
    line = (folder / "s.yaml").read_text().splitlines().index("  iterations: 5") + 1
    assert (
        "warning: s: search.iterations from the command line (--config) has no effect, since the"
        f" study sets it itself (s.yaml, line {line}); to win over the study, use --config"
        " 'override={search: {iterations: 60}}'"
    ) in output


def test_the_run_blames_the_command_line(tmp_path):
    folder = write_project(tmp_path, s=small())
    (folder / "config.yaml").write_text("studies: [s.yaml]\nsearch:\n  method: random\n")
    output = snakemake(folder, "-n", "--config", "search={method: 3}", succeeds=False)
    assert "the command line (--config): search.method: " in output
    assert "config.yaml, line" not in output


@pytest.mark.parametrize(
    ("study", "typed", "cause"),
    [
        (small(), {"steps": 9}, "the study sets it itself"),
        (small(metric="objective"), {"metric": {"python": "m.py:f"}}, "the study sets it itself"),
        (small(), {"Search": {"INITIAL": 9}}, "the study sets it itself"),
        (tiny("kernel"), {"steps": 9}, "the goal is a kernel"),
        (tiny("kernel"), {"grammar": {"depth": 2}}, "the goal is a kernel"),
        (small(search={"method": "random"}), {"vae": {"beta": 1}}, "search.method is random"),
        (small(), {"search": {"penalty": 9}}, "search.method is guided_bo"),
        (small(), {"minlp": {"time_limit": 9}}, "minlp.solvers is empty"),
        (small(), {"steps": 9, "override": {"steps": 8}}, "`override` sets it"),
        (tiny("kernel"), {"override": {"steps": 9}}, "override.steps from the command line"),
        (
            small(search={"method": ["random", "evolution"]}),
            {"vae": {"beta": 1}},
            "search.method is random, evolution",
        ),
    ],
)
def test_a_setting_without_effect_gets_a_warning(tmp_path, study, typed, cause):
    (warning,) = configured(tmp_path, study, typed, in_file={"tolerance": 1e-10})[1]
    assert cause in warning


def test_a_setting_that_acts_or_agrees_gets_none(tmp_path):
    settings, warnings = configured(tmp_path, small(), {"steps": 3, "tuner": {"samples": 9}})
    assert (settings.tuner.samples, warnings) == (9, [])


def test_a_setting_that_one_listed_method_reads_gets_none(tmp_path):
    study = small(search={"method": ["random", "latent_bo"]})
    assert configured(tmp_path, study, {"search": {"penalty": 9}, "vae": {"beta": 1}})[1] == []


def test_an_override_wins_over_the_study_key_by_key(tmp_path):
    # 40 is the built-in value, which elsewhere in config.yaml would be no choice.
    override = {"override": {"search": {"iterations": 40}}}
    for typed, in_file in ((override, FILE), ({}, FILE | override)):
        settings, warnings = configured(tmp_path, small(), typed, in_file)
        assert (settings.search.iterations, settings.search.initial, warnings) == (40, 4, [])


def test_an_override_may_name_its_studies(tmp_path):
    for names, steps in ((["s", "other"], 9), ("other", 3)):
        typed = {"override": {"studies": names, "steps": 9}}
        assert configured(tmp_path, small(), typed)[0].steps == steps
    (warning,) = Configuration(typed, [], typed).unmatched_names([read_study(small())])
    assert "no study named 'other'" in warning


def test_a_typed_value_beats_the_goals_default_even_if_it_is_the_built_in_one(tmp_path):
    study = {key: value for key, value in tiny("kernel").items() if key != "search"}
    assert configured(tmp_path, study, {})[0].search.iterations != 40
    assert configured(tmp_path, study, {"search": {"iterations": 40}})[0].search.iterations == 40


def test_a_file_on_the_command_line_is_named(tmp_path):
    (tmp_path / "more.yaml").write_text("steps: 9\ntimeout: 30\n")
    config = Configuration({"steps": 9, "timeout": 30}, [], {}, [tmp_path / "more.yaml"])
    study = read_study(small(timeout=5), config.defaults)
    (warning,) = config.without_effect(study)
    assert warning.startswith(f"steps from {tmp_path / 'more.yaml'} has no effect")


@pytest.mark.parametrize(
    ("typed", "in_file", "blamed"),
    [
        ({"steps": -1}, FILE, "the command line (--config): steps: "),
        ({"stepz": 1}, FILE, "the command line (--config): stepz: unknown key"),
        ({"override": {"stepz": 1}}, FILE, "(--config): override.stepz: unknown key"),
        ({"override": {"grammar": {"operands": ["q"]}}}, FILE, "(--config): with override.grammar"),
        ({"steps": 4}, FILE | {"tolerance": 0}, "config.yaml, line 5: tolerance: "),
        (
            {"grammar": {"operands": ["q"]}},
            FILE,
            "the command line (--config): with grammar.operands",
        ),
    ],
)
def test_a_bad_value_is_blamed_where_it_was_written(tmp_path, typed, in_file, blamed):
    with pytest.raises(StudyError) as refusal:
        configured(tmp_path, small(), typed, in_file)
    assert blamed in str(refusal.value)
