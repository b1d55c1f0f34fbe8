"""Fitter studies: what is refused, what is read, and what the search and the guard achieve."""

import random
import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import yaml

import fitters
import stepsmith
from entries import judge_of, space_of
from helpers import STUDIES
from stepsmith._goals.fitter import publishing
from stepsmith._goals.fitter.algorithm.forms import (
    GRAMMAR,
    OPTIONS,
    PLAIN,
    PLAIN_CONSTANTS,
    Constants,
    Form,
)
from stepsmith._goals.fitter.algorithm.symmetry import beside_the_start
from stepsmith._goals.fitter.evidence import verdict
from stepsmith._goals.fitter.tuning import sample
from stepsmith._settings.problems import SPLITS
from stepsmith._workflow.checks import checked_study

T = np.arange(30.0)
PEAK = "A*exp(-(t - c)^2/(2*w^2)) + b"
START = {"A": 200, "c": 15, "w": 1.5, "b": 5}
LOW, HIGH = [100, 5, 1, 0], [300, 25, 2, 10]


def peaks(count, seed, low=LOW, high=HIGH):
    rng = np.random.RandomState(seed)
    x = rng.uniform(low, high, (count, 4))
    return fitters.peak(T, x) + rng.normal(0, 3, (count, len(T))), x


def assert_as_good_as_the_truth(result, y, x):
    assert not result.status.any()
    assert (result.rss <= ((fitters.peak(T, x) - y) ** 2).sum(axis=1)).all()


@pytest.fixture(scope="module")
def moving():
    typical = {name: {"uniform": ends} for name, *ends in zip(START, LOW, HIGH, strict=True)}
    return fitters.space(PEAK, START, at={"t": T}, typical=typical, noise=3, goal={"effort": 0.1})


@pytest.mark.xdist_group("moving")
def test_the_guard_rescues_a_start_in_the_wrong_place(moving):
    y, x = peaks(300, 0)
    fitter = moving.tuner.fitter(PLAIN, PLAIN_CONSTANTS)
    assert fitters.is_handed_over(fitter, y).all()
    assert_as_good_as_the_truth(fitters.exported(fitter)(y), y, x)


@pytest.mark.xdist_group("moving")
@pytest.mark.parametrize(
    "form",
    [
        *(f"{option}(both(moments, peak))" for option in OPTIONS),
        *("linear(nearest)", "projections", "linearised"),
    ],
)
def test_every_part_of_the_grammar_fits_right_and_beats_the_plain_start(moving, form):
    fit = moving.tune(form)
    assert fit.score < moving.tuner.score(PLAIN, PLAIN_CONSTANTS).cost
    assert moving.rescore(fit) == fit.score
    function = fitters.exported(
        moving.tuner.fitter(Form.read(form), Constants(*fit.constants)), "numba"
    )
    for y, x in (peaks(100, 1), peaks(40, 2, [-3000, 3, 1, 900], [-1000, 27, 3, 1000])):
        assert_as_good_as_the_truth(function(y), y, x)


def test_a_form_reads_as_itself():
    for seed in range(200):
        form = Form.of(GRAMMAR.sample(random.Random(seed)))
        assert Form.read(form.text) == form


def test_a_saddle_is_not_called_converged():
    """A peak halfway between two equal ones has no slope there."""
    space = fitters.space("exp(-(t - c)^2/8)", {"c": 15}, at={"t": T}, noise=0.02)
    curve = np.exp(-((T - 11) ** 2) / 8) + np.exp(-((T - 19) ** 2) / 8)
    bench, s, y = fitters.on_the_bench(space.tuner.fitter(PLAIN, PLAIN_CONSTANTS), [curve])
    bench.run_course(s, y)
    assert (bench.row(s, "X"), bench.row(s, "STATUS")) == (15, 2)


# At the limit of `c`, the slope is one-sided, zero, zero again, and infinite.
AWKWARD_LIMITS = {
    "a + b*max(t - c, 0)": ([0, 8], lambda a, b, c, t: a + b * np.maximum(t - c, 0), 7.5),
    "sqrt((a*exp(-t/b))^2 + c^2)": (
        [0, "inf"],
        lambda a, b, c, t: np.hypot(a * np.exp(-t / b), c),
        0.2,
    ),
    "a*exp(-t/b)*cos(c*t)": ([0, 3], lambda a, b, c, t: a * np.exp(-t / b) * np.cos(c * t), 0.1),
    "a*tanh(t/b) + sqrt(c*t)": (
        [0, "inf"],
        lambda a, b, c, t: a * np.tanh(t / b) + np.sqrt(c * t),
        0.01,
    ),
}


@pytest.mark.parametrize("text", AWKWARD_LIMITS)
def test_a_fit_at_a_limit_cannot_be_bettered_just_inside(text):
    (limits, model, usual), t = AWKWARD_LIMITS[text], np.arange(12.0)
    space = fitters.space(
        text, {"a": 5, "b": 2, "c": usual}, at={"t": t}, limits={"c": limits}, noise=0.3
    )
    y = model(5, 2, usual, t) + np.random.RandomState(0).normal(0, 0.5, (1500, 12))
    bench, s, scaled = fitters.on_the_bench(space.tuner.fitter(PLAIN, PLAIN_CONSTANTS), y)
    bench.part(s, "TRIAL")[:] = np.c_[[5, 2, limits[usual > 1]]] * bench.units(s)
    bench.descend(s, scaled)
    found = fitters.exported(space.tuner.fitter(PLAIN, PLAIN_CONSTANTS))(y)
    descents = (bench.part(s, "X") / bench.units(s)).T, bench.row(s, "STATUS")
    assert (found.status == 1).sum() > 10
    for x, status in (descents, found[:2]):
        is_held = (status < 2) & (np.abs(x[:, 2] - limits[usual > 1]) < 1e-9)
        a, b, c = x[is_held].T[..., None]
        sums = [
            ((model(a, b, c + step, t) - y[is_held]) ** 2).sum(axis=1)
            for step in np.array([0, 1e-6, 1e-4]) * (1 - 2 * (usual > 1))
        ]
        assert (np.min(sums, axis=0) >= sums[0] * (1 - 1e-6)).all()


def test_a_minimum_where_a_slope_vanishes_converges():
    t = np.arange(12.0)
    space = fitters.space("a*exp(-t/b) + c^2", {"a": 5, "b": 2, "c": 0.3}, at={"t": t}, noise=0.2)
    y = 5 * np.exp(-t / 2) + np.random.RandomState(0).normal(0, 0.2, (300, 12))
    found = fitters.exported(space.tuner.fitter(PLAIN, PLAIN_CONSTANTS))(y)
    assert not found.status.any() and (np.abs(found.x[:, 2]) < 1e-3).mean() > 0.3


@pytest.mark.parametrize(
    "text",
    [
        "a*exp(-t*abs(b)/9) + c",
        "a/(1 + (t/b)^c)",
        "abs(a - 4*b*exp(-t/c))",
        "where(t > b, a, 1)*exp(-t/c/9) + t/b",
    ],
)
def test_models_with_kinks_and_singular_points_are_fitted(text):
    space = fitters.space(text, {"a": 5, "b": 3, "c": 2}, noise=0.01)
    curves = sample.drawn(space.model, 50, np.random.RandomState(0))
    found = fitters.exported(space.tuner.fitter(Form.read("newton(projections)"), Constants()))(
        curves.y.T
    )
    assert not found.status.any()
    assert (found.rss <= ((space.model(curves.x) - curves.y) ** 2).sum(axis=0)).all()


def test_a_limit_on_a_kink_is_judged_by_the_slope_inside():
    t, start = np.arange(12.0), {"a": 5, "b": 2, "c": 7}
    space = fitters.space("a + b*max(t - c, 0)", start, at={"t": t}, limits={"c": [0, 8]})
    y = 5 + 2 * np.maximum(t - 8, 0) + np.random.RandomState(0).normal(0, 0.5, (400, 12))
    shapes = np.c_[np.ones(12), np.maximum(t - 8, 0)]
    linear = np.linalg.lstsq(shapes, y.T)[0]
    bench, s, scaled = fitters.on_the_bench(space.tuner.fitter(PLAIN, PLAIN_CONSTANTS), y)
    bench.part(s, "TRIAL")[:] = np.vstack([linear, np.full(400, 8)]) * bench.units(s)
    bench.check(s, scaled)
    pulls_outwards = (y.T - shapes @ linear)[8:].sum(axis=0) < 0
    assert ((bench.row(s, "STATUS") == 1) == pulls_outwards).all()


@pytest.mark.slow
def test_a_patch_may_keep_its_two_axes(tmp_path):
    rows, columns = np.mgrid[:3, :4]
    y = np.random.RandomState(0).normal(2 * rows - columns, 0.1, (40, 3, 4))
    np.save(tmp_path / "y.npy", y)
    given = fitters.study(
        "a*u + b*v",
        {"a": 1, "b": 1},
        at={"u": rows.ravel(), "v": columns.ravel()},
        examples=str(tmp_path / "y.npy"),
    )
    fit = stepsmith.search(stepsmith.load_study(given)).function
    assert fit(y).x == pytest.approx(np.tile([2, -1], (40, 1)), abs=0.15)


def test_an_unknown_that_runs_away_is_not_called_converged():
    fit = fitters.exported(fitters.space().tuner.fitter(PLAIN, PLAIN_CONSTANTS))
    assert fit(100.0 - np.array([fitters.TIMES])).status == 2


def test_without_a_better_form_or_a_compiler_the_report_says_so(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    monkeypatch.setenv("STEPSMITH_WAY", "numpy")
    given = fitters.study(
        "a*t + b", {"a": 1, "b": 2}, search={"guesses": ["double(newton(nearest))"]}
    )
    found = stepsmith.search(stepsmith.load_study(given))
    said = " ".join(verdict.sentences(found._judge.judgement))
    assert "Nothing that the search found beat Levenberg-Marquardt" in said
    assert "the C was not timed" in said
    assert found.best.form == PLAIN.text
    assert found.function(3.0 * np.array(fitters.TIMES) - 1).x == pytest.approx([3, -1])
    assert publishing.evidence(found._judge.judgement)["fitter"]["inside"]["compiled"] is None


def test_poorer_fits_are_no_win():
    race = {"curves": 10_000, "worse": 10, "better": 0, "ratio": 9.0}
    race |= {"nanoseconds": 100.0, "opponent_nanoseconds": 900.0}
    judgement = {"inside": {"curves": 10_000, "statuses": [10_000, 0, 0, 0], "scipy": race}}
    outcomes = []
    for change in ({}, {"worse": 11}, {"ratio": 0.5}):
        judgement["inside"]["compiled"] = race | change
        outcomes.append(verdict.outcome(judgement))
    assert outcomes == ["win", "tie", "loss"]


def test_unknowns_that_no_curve_can_tell_apart_are_doubted():
    (doubt,) = judge_of(fitters.space("A*B*exp(-t/tau)", {"A": 1, "B": 2, "tau": 5})).doubts()
    assert "determine A and B:" in doubt
    assert not judge_of(fitters.space()).doubts()


def test_examples_are_split_and_teach_a_start_that_the_study_lacks(tmp_path, caplog):
    y = peaks(240, 3)[0]
    y[7], y[8, 3], y[9] = 5, np.nan, y[10]
    np.save(tmp_path / "y.npy", y.reshape(8, 30, 30))
    space = fitters.space(PEAK, START, at={"t": T}, examples=str(tmp_path / "y.npy"))
    assert "2 curve(s) are flat or not finite" in caplog.text
    splits = [sample.examples(space.model, split, 0).y for split in SPLITS]
    assert (
        len(np.unique(np.hstack(splits), axis=1).T) == sum(each.shape[1] for each in splits) == 237
    )
    fit = space.tune("newton(linear(both(peak, moments)))")
    fresh, x = peaks(200, 4)
    fitter = space.tuner.fitter(Form.read(fit.form), Constants(*fit.constants))
    assert_as_good_as_the_truth(fitters.exported(fitter)(fresh), fresh, x)
    assert fitters.is_handed_over(fitter, fresh).mean() < 0.3


@pytest.mark.parametrize(
    "options",
    [{}, {"header": False}, {"header": [*T * 250]}, {"index": True}, {"sep": ";", "decimal": ","}],
)
def test_points_weights_and_examples_from_tables(tmp_path, options):
    y = peaks(25, 5)[0]
    wells = pd.Index([f"A{k}" for k in range(len(y))], name="well")
    pd.DataFrame(y, wells).to_csv(tmp_path / "y.csv", **{"index": False} | options)
    points = pd.DataFrame({"well": "A1", "No": "", "A": 1, "t": T / 4, "sigma": 1 + T / 8})
    points.to_csv(tmp_path / "at.csv", **options | {"header": True, "index": False})
    files = {"at": str(tmp_path / "at.csv"), "examples": str(tmp_path / "y.csv")}
    curves = fitters.space(PEAK, START, weights="1/sigma^2", **files).model.curves
    assert curves.examples == pytest.approx(y) and curves.columns["column t"] == pytest.approx(
        T / 4
    )
    assert curves.weights == pytest.approx(points.sigma**-2)


def test_fits_that_draw_the_same_curve_are_brought_beside_the_start():
    model = fitters.space("A*exp(-t^2/s^2)*sin(w*t + p)", {"A": 1, "s": 20, "w": 0.3, "p": 1}).model
    alike = [[2, -9, 0.4, 0.5], [-2, 9, 0.4, 0.5 + 5 * np.pi], [-2, 9, -0.4, -0.5]]
    found = beside_the_start(model, np.transpose(alike))
    assert pytest.approx(np.tile([2, 9, 0.4, 0.5], (3, 1))) == found.T


def test_defined_parts_and_fixed_parameters():
    problem = {"define": {"fade": "exp(-t*k/tau)"}, "parameters": {"k": 2}}
    model = fitters.space("A*fade + base", problem=problem).model
    assert model(np.array([[3], [4], [1]]))[:, 0] == pytest.approx(
        3 * np.exp(-model.curves.columns["column t"] / 2) + 1
    )


TOO_MANY = {f"a{k}": 1 for k in range(25)}
REFUSED = [
    ({"at": {"t": [0, 1, 2]}}, r"curves\.at: 3 point\(s\) are too few for 3"),
    ({"at": {"t": [*range(4097)]}}, r"curves\.at: a curve may have 4096 points"),
    ({"at": {"t": [0, 1, 2, 3], "u": [1]}}, r"curves\.at: .*t has 4, u has 1"),
    ({"at": {"t": [0, 1, 2, 3], "A": [0, 1, 2, 3]}}, r"curves\.at: 'A' is an unknown"),
    ({"at": "none.csv"}, r"curves\.at: .*none\.csv"),
    ({"model": "A*exp(-time/tau) + base"}, r"curves\.model: .*'time'"),
    ({"model": "A*exp(-t/tau)"}, r"curves\.model: the unknown 'base' is never used"),
    ({"model": "A*tau + base"}, r"curves\.model: it uses none of the names in `at`"),
    ({"model": "A*log(t*tau) + base"}, r"curves\.model: .* not finite for t = 0"),
    ({"model": "A*t*sqrt(5.5 - tau) + base"}, r"curves\.typical: the model is not finite for many"),
    ({"model": "+".join(TOO_MANY) + "*t", "start": TOO_MANY}, r"unknowns: a fitter takes up to 24"),
    ({"typical": {"A": 1, "tau": 2}}, r"curves\.typical: give a range or a value for 'base'"),
    ({"typical": {"A": 1, "tau": 2, "bas": 3}}, r"curves\.typical\.bas: .*'base'"),
    ({"noise": None}, r"curves\.noise: give `typical` and `noise`, or else `examples`"),
    ({"noise": 1, "examples": "y.npy"}, r"curves\.noise: `examples` stand in for this"),
    ({"limits": {"tau": [9, 1]}}, r"curves\.limits\.tau: expected \[low, high\]"),
    ({"limits": {"tau": ["inf", 1]}}, r"curves\.limits\.tau: expected \[low, high\]"),
    ({"limits": {"tau": [50, "inf"]}}, r"curves\.typical\.tau: most of this lies outside"),
    (
        {"limits": {"tau": [0, 4.99]}, "typical": {"A": 9, "tau": 2, "base": 1}},
        r"starts.*tau = 5 lies outside",
    ),
    ({"weights": [1, 2]}, r"curves\.weights: there are 2 weight\(s\) for 7 points"),
    ({"weights": "1/t"}, r"curves\.weights: the weight of point 1 is inf"),
    ({"weights": "A"}, r"curves\.weights: .*not on an unknown"),
    ({"sigma": 1, "weights": "1"}, r"curves\.sigma: `weights` is 1/sigma\^2"),
    ({"noise": "poison"}, r"curves\.noise: expected a standard deviation above 0, or one of"),
    ({"noise": "rician", "examples": "y.npy"}, r"curves\.sigma: Rician noise needs this"),
    ({"noise": "poisson", "loss": "huber"}, r"curves\.loss: a robust loss is for Gaussian"),
    ({"loss": "hubert"}, r"curves\.loss: .*'huber'"),
    ({"known": {"B1": {"uniform": [1, 2]}}}, r"curves\.known\.B1: neither the model nor"),
    ({"known": {"tau_end": {"fill": 1}}}, r"curves\.known\.tau_end: .*such as A_start, A_lower"),
    (
        {"known": {"tau_upper": {"fill": 9}}, "limits": {"tau": [0, 50]}},
        r"curves\.known\.tau_upper: `limits` has this end of 'tau' too",
    ),
    (
        {"examples": "y.npy", "known": {"tau_start": "y.npy"}},
        r"curves\.known\.tau_start: a start or a limit is one number for each curve",
    ),
    (
        {"known": {"tau_upper": {"fill": 1}}, "limits": {"tau": [2, "inf"]}},
        r"curves\.typical: the limits in `known` cross for most curves",
    ),
    ({"mask": "y.npy"}, r"curves\.mask: this picks among `examples`"),
    ({"examples": "y.npy", "mask": "y.npy"}, r"curves\.mask: .*y\.npy: expected the shape \(40,\)"),
    ({"known": {"t": {"uniform": [1, 2]}}}, r"curves\.known\.t: 't' is taken"),
    ({"known": {"B1": "b1.npy"}}, r"curves\.known\.B1: give a file beside `examples`"),
    (
        {"model": "A*exp(-t*k/tau) + base", "examples": "y.npy", "known": {"k": "turned.npy"}},
        r"curves\.known\.k: .*turned\.npy: expected the shape \(40,\)",
    ),
    ({"examples": "gaps.csv"}, r"curves\.examples: .*line 3: the cell in column .* is empty"),
    ({"examples": "none.npy"}, r"curves\.examples: .*none\.npy"),
    ({"examples": "turned.npy"}, r"curves\.examples: .*not 7 by 40; transpose it"),
    ({"examples": "counted.csv"}, r"curves\.examples: .*first column counts the rows"),
    ({"examples": "few.npy"}, r"curves\.examples: .*4 different curve\(s\) are too few"),
    ({"examples": "s.yaml.npy"}, r"curves\.examples: .*not an NPY file"),
    ({"goal": {"kind": "solver"}}, r"curves: this needs `goal: \{kind: fitter\}`"),
    ({"goal": {"name": "a b"}}, r"goal\.name: 'a b' cannot name the export"),
    ({"goal": {"name": "Result"}}, r"goal\.name: .*its own use"),
    (
        {"problem": {"parameters": {"k": {"uniform": [1, 2]}}}},
        r"parameters\.k: all curves share this",
    ),
    ({"problem": {"starts": {"fill": 1}}}, r"starts: give a list of 1 to 8 starts"),
]


@pytest.mark.parametrize(("changes", "message"), REFUSED)
def test_a_mistake_is_named_with_its_file_and_key(tmp_path, changes, message):
    rng = np.random.RandomState(0)
    np.save(tmp_path / "turned.npy", rng.rand(7, 40))
    np.save(tmp_path / "y.npy", y := rng.rand(40, 7))
    y[1, 2] = np.nan
    pd.DataFrame(y, columns=[*"abcdefg"]).to_csv(tmp_path / "gaps.csv", index=False)
    np.save(tmp_path / "few.npy", np.tile(rng.rand(4, 7), (9, 1)))
    pd.DataFrame(rng.rand(30, 6), columns=[*"abcdef"]).to_csv(
        tmp_path / "counted.csv", index_label="id"
    )
    (tmp_path / "s.yaml.npy").write_text("1,2,3")
    (tmp_path / "s.yaml").write_text(yaml.safe_dump(fitters.study(**changes)))
    with pytest.raises(stepsmith.StudyError) as refusal:
        checked_study(tmp_path / "s.yaml")
    assert re.search(rf"s\.yaml.*{message}", str(refusal.value))


@pytest.mark.parametrize("path", sorted(STUDIES.glob("fitters/*.yaml")), ids=lambda path: path.stem)
def test_the_example_studies_set_nothing_but_the_goal(path):
    assert {**yaml.safe_load(path.read_text()), "problems": 0} == {
        "problems": 0,
        "goal": {"kind": "fitter"},
    }
    assert not judge_of(space_of(checked_study(path))).doubts()


def test_a_gap_is_bad_data_until_the_study_omits_it(tmp_path):
    y, x = peaks(120, 6)
    y[::2, 11] = np.nan
    pd.DataFrame(y).to_csv(tmp_path / "y.csv", index=False, na_rep="NA")
    space = fitters.space(
        PEAK, START, at={"t": T}, examples=str(tmp_path / "y.csv"), nan_policy="omit"
    )
    assert len(space.model.curves.examples) == 120
    fitter = space.tuner.fitter(Form.read("newton(linear(both(peak, moments)))"), Constants())
    found = fitters.exported(fitter, "numba")(y)
    assert not found.status.any()
    assert (found.rss <= np.nansum((fitters.peak(T, x) - y) ** 2, axis=1)).all()
    strict = fitters.space().tuner.fitter(PLAIN, PLAIN_CONSTANTS)
    assert fitters.exported(strict)([200, 160, np.nan, 90, 45, 12, 4]).status == 3


@pytest.mark.parametrize("file", ["mask.npy", "mask.csv"])
def test_a_mask_picks_the_examples_and_their_known_values(tmp_path, file):
    rng = np.random.default_rng(0)
    y, k, mask = rng.uniform(1, 9, (90, 7)), rng.uniform(1, 2, 90), np.arange(90) % 3 == 0
    for name, values in {"y": y, "k": k, "mask": mask}.items():
        np.save(tmp_path / f"{name}.npy", values)
    np.savetxt(tmp_path / "mask.csv", mask, fmt="%d")
    curves = fitters.space(
        "A*exp(-t*k/tau) + base",
        examples=str(tmp_path / "y.npy"),
        mask=str(tmp_path / file),
        known={"k": str(tmp_path / "k.npy")},
    ).model.curves
    assert (curves.examples == y[mask]).all() and (curves.known["column k"] == k[mask]).all()


def test_drawn_limits_that_cross_give_no_tuning_curve():
    ends = {"tau_lower": {"uniform": [0.5, 3]}, "tau_upper": {"uniform": [2, 5]}}
    curves = fitters.space(known=ends, limits={}).tuner.parts.curves
    assert len(curves) > 50 and (curves.inputs[0] <= curves.inputs[1]).all()


def test_known_values_and_counts_are_drawn_and_fitted():
    space = fitters.space(
        "A*exp(-t*k/tau) + base", noise="poisson", known={"k": {"uniform": [0.5, 2]}}
    )
    curves = space.trainer.held_out("test")
    assert (curves.y % 1 == 0).all()
    fit = fitters.exported(space.tuner.fitter(Form.read("newton(projections)"), Constants()))
    found = fit(curves.y.T, k=curves.inputs[0])
    assert np.std((found.x - curves.x.T)[:, 1] / found.errors[:, 1]) == pytest.approx(1, abs=0.1)


def test_a_study_of_mostly_noise_warns(tmp_path, caplog):
    y = np.random.RandomState(0).normal(5, 3, (200, len(T)))
    y[::5] = peaks(40, 0)[0]
    np.save(tmp_path / "y.npy", y)
    share = fitters.space(
        PEAK, START, at={"t": T}, examples=str(tmp_path / "y.npy")
    ).training.signal_share
    assert share == pytest.approx(0.2, abs=0.1)
    assert "does no better than a constant" in caplog.text


def test_the_search_ends_once_it_no_longer_gains():
    space = fitters.space(search={"initial": 2, "iterations": 40})

    def history(*scores):
        return [SimpleNamespace(fit=SimpleNamespace(score=each)) for each in scores]

    assert not space.has_stalled(history(*[100] * 21))
    assert space.has_stalled(history(*[100] * 21, 99))
    assert not space.has_stalled(history(*[100] * 21, 90))


@pytest.mark.parametrize(
    ("ratio", "words"), [(3, "repaid after 30,000,000 curves"), (1, "does not pay")]
)
def test_the_report_says_when_the_study_pays(ratio, words):
    race = {"curves": 100, "worse": 0, "better": 0, "nanoseconds": 1e3}
    races = {
        key: race | {"ratio": ratio, "opponent_nanoseconds": 1e3 * ratio}
        for key in ("call", "compiled", "scipy")
    }
    inside = {"curves": 100, "statuses": [100, 0, 0, 0], **races}
    judgement = {"inside": inside, "is_plain": False, "signal_share": 1, "study_seconds": 60}
    assert words in verdict.sentences(judgement)[-1]
