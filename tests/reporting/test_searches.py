"""The tables and the plot that compare a study's searches."""

import math

import numpy as np

from stepsmith._files.stored import plain
from stepsmith._reporting import plots
from stepsmith._reporting.drawing import draw_figures
from stepsmith._reporting.page import methods_section
from stepsmith._reporting.searches import score_sentences, summaries
from stepsmith._search.fit import Fit
from stepsmith._search.records import INVALID, Evaluation, Proposal, Search, history_rows

INF = math.inf
SCORES = {"c*g": 2.0, "c*x": 5.0, "c*g*x": 1.0}


def rows(method, seed, *forms):
    """Each form takes 1 s to propose and 10 s to tune. The empty one is an invalid tree."""
    history = []
    for form in forms:
        fit = Fit(form=form, seconds=10.0) if form else Fit(form="", status=INVALID)
        if form in SCORES:
            fit = Fit(form=form, rule=form, score=SCORES[form], status="feasible", seconds=10.0)
        history.append(Evaluation(Proposal(form, "latent", seconds=1.0), fit))
    return plain(history_rows(history, Search(method, seed)))


HISTORY = [
    *rows("latent_bo", 0, "c*x", "", "c*g", "c*x", "", "c*x"),
    *rows("latent_bo", 1, "x", ""),
    *rows("latent_bo", 2, "c*x"),
    *rows("random", 0, "c*g", "c*g*x"),
]


def test_repeats_invalid_trees_and_seconds_are_counted_for_each_search():
    found, nothing, _ = summaries(HISTORY)["latent_bo"]
    counts = {"evaluations": 6, "repeats": 2, "invalid": 2, "cpu_seconds": 6 + 2 * 10}
    assert found.items() >= (counts | {"score": 2.0, "form": "c*g"}).items()
    assert (nothing["score"], nothing["form"], nothing["repeats"]) == (INF, None, 0)
    assert methods_section({"history": HISTORY}).table.rows == [
        ["latent_bo", "3", "2", "5", "-", "9", "2", "3", "49"],
        ["random", "1", "1", "1", "1", "2", "0", "0", "22"],
    ]


def test_a_seed_that_found_nothing_counts_in_the_median():
    assert score_sentences(HISTORY) == [
        "Scores of `latent_bo` over 3 seeds: best 2, median 5, worst inf; 1 found nothing"
        " feasible.",
        "Best score of `random`: 1.",
    ]
    assert score_sentences(rows("random", 0, "c*g")) == []


def test_the_quartiles_are_those_of_the_seeds_best_scores_at_every_cost():
    rng = np.random.default_rng(0)
    costs = [np.cumsum(rng.uniform(0, 1, rng.integers(1, 30))) for _ in range(9)]
    scores = [np.minimum.accumulate(rng.choice([INF, *range(20)], len(each))) for each in costs]
    curve = plots.quartiles(costs, scores)
    assert curve.costs[-1] == max(each[-1] for each in costs)
    for cost in rng.uniform(curve.costs[0], curve.costs[-1], 200):
        reached = sorted(min(s[c <= cost], default=INF) for c, s in zip(costs, scores, strict=True))
        step = np.flatnonzero(curve.costs <= cost)[-1]
        assert [curve.lower[step], curve.median[step], curve.upper[step]] == reached[2:7:2]


def test_the_plot_names_each_method_and_its_pdf_holds_no_date(tmp_path, monkeypatch):
    minlp = {"solver": "scip", "seconds": 9, "score": 3, "trace": [{"seconds": 1, "score": 3}]}

    def draw():
        return plots.progress({"history": HISTORY, "best": {"rule": "g"}}, [minlp], {})

    figure = draw()
    labels = [text.get_text() for text in figure.legends[0].texts]
    assert labels == ["latent_bo, 3 seeds", "random", "MINLP, scip"]
    assert [len(axes.collections) for axes in figure.axes] == [1, 1]  # one seed has no band
    for date in ("1000000", "2000000"):
        monkeypatch.setenv("SOURCE_DATE_EPOCH", date)  # Matplotlib takes this for the present
        draw_figures({"progress": draw}, tmp_path / date, dpi=20)
    first, second = (path.read_bytes() for path in tmp_path.glob("*/progress.pdf"))
    assert first == second and first.startswith(b"%PDF")
