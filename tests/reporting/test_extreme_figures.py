"""Whatever a study measures, its run ends with every plot, its tables and its page."""

import copy
import json
import random
import sys

import numpy as np
import pytest

import stepsmith
from entries import stage
from stepsmith._reporting import page
from stepsmith._reporting.drawing import draw_figures, left_out_notes
from stepsmith._reporting.plots import latent_space
from stepsmith._reporting.report import Section, full_report
from stepsmith._reporting.results import publish
from workflows import small, tiny

GOALS = [
    pytest.param(goal, marks=pytest.mark.xdist_group(f"figures of a {goal}"))
    for goal in ("rule", "kernel", "fitter", "solver")
]
EXTREMES = [0.0, 5e-324, 1e-300, 1e-30, 1e30, 1e300, sys.float_info.max]
# These hold the code and the problem, which are given and not measured.
NOT_MEASURED = {
    *("code", "safe", "answers", "gradients", "problem", "constants", "constant_bounds"),
    *("edges", "places", "line_places", "example", "parameters"),
}
# The figures that a divergent run, or one that overflows, leaves infinite or undefined.
MAY_BE_NULL = {
    *("score", "best_score", "test_score", "select_score", "values", "norms", "error", "errors"),
    *("median_norm", "long_median_norm", "step_at_solution", "local_rate", "rounding"),
    *("line", "other_line", "rss", "other_rss", "solved_in"),
}
MAY_BE_NEGATIVE = {"score", "best_score", "test_score", "values", "y", "line", "other_line"}


@pytest.fixture(scope="module", params=GOALS)
def judged(request):
    """The settings and the judgement of a very short search."""
    given = small() if request.param == "rule" else tiny(request.param)
    given["search"] = given["search"] | {"method": "random", "iterations": 0}
    study = stepsmith.load_study(given)
    return study.settings, stepsmith.search(study)._judge.judgement | {"versions": {}}


def spoiled(value, rng, share, path=()):
    """A copy of a judgement with this share of its measured figures made extreme or null."""
    if NOT_MEASURED & set(path):
        return value
    if isinstance(value, dict):
        return {k: spoiled(v, rng, share, (*path, k)) for k, v in value.items()}
    if isinstance(value, list):
        return [spoiled(item, rng, share, path) for item in value]
    if not isinstance(value, float) or rng.random() > share:
        return value
    is_compared = "comparison" in path[0] and path[-1] == "score"  # only finite scores are compared
    if MAY_BE_NULL & set(path) and not is_compared and rng.random() < 0.3:
        return None
    return rng.choice(EXTREMES) * rng.choice([1, -1] if path[-1] in MAY_BE_NEGATIVE else [1])


def rendered(settings, judgement, folder):
    report = full_report(stage(settings, "publishing"), settings, judgement, [])
    return report, page.render_page("s", report, Section("The search"), folder, {}, {})


@pytest.mark.parametrize("share", [0.1, 0.5, 1.0])
def test_every_plot_is_drawn_from_extreme_figures(judged, share, tmp_path):
    settings, judgement = judged
    extreme = spoiled(judgement, random.Random(share), share)
    drawings = stage(settings, "plotting").drawings(settings, extreme, [])
    draw_figures(drawings, tmp_path, dpi=20)
    assert left_out_notes(tmp_path) == []
    assert {path.stem for path in tmp_path.glob("*.png")} == set(drawings)


def test_every_verdict_is_written_from_extreme_figures(judged, tmp_path):
    settings, judgement = judged
    for seed in range(25):
        rng = random.Random(seed)
        extreme = spoiled(judgement, rng, rng.choice([0.05, 0.3, 1]))
        report = full_report(stage(settings, "publishing"), settings, extreme, [])
        assert report.result != "no verdict", (seed, report.verdict)
        assert page.search_section(extreme, [], None).table.rows
    assert report.advice.replace("`", "")[:6] in rendered(settings, extreme, tmp_path)[1]


def test_a_figure_that_no_sentence_can_hold_costs_only_the_verdict(judged, tmp_path):
    settings, judgement = judged
    broken = copy.deepcopy(judgement)
    comparison = broken.get("comparison") or broken["inside"]["scipy"]
    (comparison["opponent"] if "kernel" in broken else comparison)["ratio"] = None
    publish(tmp_path, stage(settings, "publishing"), settings, broken, [])
    assert json.loads((tmp_path / "evidence.json").read_text())["outcome"] == "tie"
    assert list((tmp_path / "export").iterdir())
    assert "no win is claimed" in rendered(settings, broken, tmp_path)[1]


@pytest.mark.parametrize("judged", GOALS[1:2], indirect=True)
@pytest.mark.parametrize(
    ("low", "high"),
    [(1e-300, 1e300), (-8e307, 8e307), (0.0, 1e-300), (1.7e9, 1.7e9 + 1e-3), (1e300, 1.7e308)],
)
def test_a_kernels_error_is_mapped_over_any_range(judged, low, high, tmp_path):
    settings, judgement = judged[0], copy.deepcopy(judged[1])
    drawn, is_wide = judgement["kernel"]["map"], low > 0 and high / 8 > low
    spaced = np.geomspace if is_wide else np.linspace
    drawn["edges"] = [spaced(low, high, len(drawn["edges"][0])).tolist()]
    judgement["problem"]["axes"][0] |= {"low": low, "high": high, "is_wide": is_wide}
    draw = stage(settings, "plotting").drawings(settings, judgement, [])["error_map"]
    draw_figures({"error_map": draw}, tmp_path, dpi=20)
    assert left_out_notes(tmp_path) == []


@pytest.mark.parametrize("seed", range(3))
def test_the_latent_space_is_drawn_with_extreme_scores(seed, tmp_path):
    class Identity:
        size, encode = 2, staticmethod(np.asarray)

    rng = random.Random(seed)
    places = [{"point": [rng.random(), rng.random()], "score": 1.0} for _ in range(8)]
    places = [place | spoiled({"score": 1.0}, rng, 1.0) for place in places]
    trees = np.random.default_rng(seed).normal(size=(20, 2))
    drawings = {"latent": lambda: latent_space({"latent": places}, Identity, trees)}
    draw_figures(drawings, tmp_path, dpi=20)
    assert left_out_notes(tmp_path) == []


def test_a_plot_that_fails_is_left_out_with_its_cause(tmp_path):
    from matplotlib.figure import Figure

    draw_figures({"bad": lambda: 10.0**400, "good": Figure}, tmp_path, dpi=20)
    assert [path.name for path in tmp_path.glob("*.png")] == ["good.png"]
    (note,) = left_out_notes(tmp_path)
    assert "`bad` is left out" in note and "OverflowError" in note


@pytest.mark.parametrize("judged", GOALS[:1], indirect=True)
def test_a_formula_that_cannot_be_typeset_is_shown_as_text(judged, tmp_path):
    report = rendered(*judged, tmp_path)[0]
    section = Section("The search", latex=r"\unknown{<x>}")
    assert r"<pre>\unknown{&lt;x&gt;}</pre>" in page.render_page(
        "s", report, section, tmp_path, {}, {}
    )
