import json

import pytest

import stepsmith
from entries import main
from helpers import STUDIES

CASE = str(STUDIES / "paper_case_2.yaml")


@pytest.mark.parametrize(
    "rule", ["-0.11*g - 0.00161*x", "-0.11*g-0.00161*x", "-h*0-0.11*g-0.00161*x"]
)
def test_a_rule_may_begin_with_a_minus(capsys, rule):
    assert main(["tune", CASE, rule, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["score"] == pytest.approx(0.927407, abs=1e-6)


def test_no_solution_is_null(capsys):
    main(["tune", "--tuner", "certified", "--json", CASE, "(c + x)*(c - g)"])
    fit = json.loads(capsys.readouterr().out)
    assert (fit["score"], fit["rule"], fit["status"], fit["format_version"]) == (
        None,
        None,
        "infeasible",
        1,
    )


def test_init_writes_a_valid_study_and_never_overwrites(tmp_path, capsys):
    path = tmp_path / "new.yaml"
    assert main(["init", str(path)]) == main(["check", str(path)]) == 0
    assert "100 to test on" in capsys.readouterr().out
    path.write_text("mine")
    assert (main(["init", str(path)]), path.read_text()) == (2, "mine")


def test_check_sizes_the_space(capsys):
    main(["check", CASE])
    assert "2,703 trees, 276 distinct forms" in capsys.readouterr().out


@pytest.mark.parametrize(
    "words",
    [["tune", CASE, "c*q"], ["check", "absent.yaml"], ["run", "absent.yaml"], ["run", CASE, CASE]],
)
def test_mistakes_get_one_line_and_leave_nothing(capsys, monkeypatch, tmp_path, words):
    monkeypatch.chdir(tmp_path)
    assert main(words) == 2
    assert len(capsys.readouterr().err.splitlines()) == 1
    assert not list(tmp_path.iterdir())


def test_the_public_surface():
    assert sorted(stepsmith.__all__) == [
        "CurveFits",
        "Fit",
        "SearchResult",
        "Study",
        "StudyError",
        "convolve",
        "curve_fit",
        "load_study",
        "search",
        "tune",
    ]
    assert all(getattr(stepsmith, name).__doc__ for name in stepsmith.__all__)
