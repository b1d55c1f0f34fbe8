import numpy as np
import pytest
from scipy import io, sparse
from sklearn.linear_model import LogisticRegression

import stepsmith
from stepsmith import StudyError
from stepsmith._expressions.evaluation import Function
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning.backends.native.scorer import NativeScorer

RNG = np.random.default_rng(0)
A = RNG.normal(size=(30, 3)) * (RNG.random((30, 3)) < 0.7)
B = RNG.normal(size=30)
START = [[0.3, -0.2, 0.5]]
KINDS = {
    "formula": {
        "objective": "log(2 + x1^2) + tanh(x2*x3) + a*sqrt(1 + x3^4)",
        "parameters": {"a": 2},
    },
    "csv": {"least_squares": {"A": "A.csv", "b": "b.npy", "ridge": 0.5}},
    "sparse": {"least_squares": {"A": "A.mtx", "b": "b.npy", "intercept": False}},
    "logistic": {"logistic": {"table": "table.csv", "response": "label", "ridge": 0.1}},
    "quadratic": {
        "quadratic": {"A": "Q.mtx", "b": [1, 2, 3], "plus": "a*exp(x)"},
        "parameters": {"a": 0.5},
    },
    "fit": {"fit": {"table": "table.csv", "model": "x1*exp(x2*p) + x3*q", "response": "r"}},
}


@pytest.fixture(autouse=True)
def data(tmp_path):
    np.savetxt(tmp_path / "A.csv", A, delimiter=",")
    np.save(tmp_path / "b.npy", B)
    io.mmwrite(tmp_path / "A.mtx", sparse.coo_array(A))
    io.mmwrite(tmp_path / "Q.mtx", sparse.coo_array(A.T @ A))
    np.savetxt(
        tmp_path / "table.csv",
        np.column_stack([A, B > 0]),
        delimiter=",",
        header="p,q,r,label",
        comments="",
    )


@pytest.mark.parametrize("kind", KINDS)
def test_signals_match_finite_differences_and_their_formulas(make_study, kind):
    (run,) = make_study(KINDS[kind] | {"starts": START}).runs()
    signals = run.instance.signals(run.start, ("f", "g", "h"))
    for i, step in enumerate(1e-6 * np.eye(3)):
        up, down = (run.instance.signals(run.start + s, ("f", "g")) for s in (step, -step))
        assert signals["g"][i] == pytest.approx((up["f"][0] - down["f"][0]) / 2e-6, rel=1e-5)
        assert signals["h"][i] == pytest.approx((up["g"][i] - down["g"][i]) / 2e-6, rel=1e-5)
    for name, value in signals.items():
        written = Function(run.instance.formulas(name))(
            {f"x{i + 1}": v for i, v in enumerate(run.start)}
        )
        np.testing.assert_allclose(written, value, rtol=1e-10)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "metric", ["gradient_l1", "gradient_l2", "gradient_max", "objective", "steps_to_tolerance"]
)
def test_the_compiled_path_covers_every_kind_and_metric(make_study, kind, metric):
    other = {"objective": "x1^2 + x1^4", "starts": [[0.5]]}  # of another size
    study = make_study(KINDS[kind] | {"starts": START}, other, metric=metric, tolerance=0.5)
    rule = Rule.of(study, "c*g/(1 + abs(h)) + c*dx + c*g*sin(f)/k")
    for constants in ([-0.5, 0.2, 1e-3], [-0.1, 0.1, -1e-3]):
        plain = stepsmith.tune(
            study, "{}*g/(1 + abs(h)) + {}*dx + {}*g*sin(f)/k".format(*constants)
        ).score
        assert NativeScorer(Testbed.of(study), rule)(np.array([constants]))[0] == pytest.approx(
            plain, rel=1e-9
        )


def test_sparse_stays_sparse_and_equals_dense(make_study):
    studies = [
        make_study({"least_squares": {"A": name, "b": "b.npy"}, "starts": START})
        for name in ("A.mtx", "A.csv")
    ]
    assert sparse.issparse(studies[0].runs()[0].instance.matrix)
    assert stepsmith.tune(studies[0], "c*g").score == pytest.approx(
        stepsmith.tune(studies[1], "c*g").score
    )


@pytest.mark.parametrize("kind", ["csv", "logistic", "quadratic"])
@pytest.mark.parametrize("metric", ["gradient_l2", "objective"])
def test_dense_rows_in_fours_agree_with_simulation(make_study, tmp_path, kind, metric):
    wide = RNG.normal(size=(11, 6))
    np.savetxt(tmp_path / "A.csv", wide, delimiter=",")
    np.save(tmp_path / "b.npy", B[:11])
    problem = KINDS[kind] | {"starts": {"fill": 0.3}}
    if kind == "quadratic":
        problem["quadratic"] = {"A": (wide.T @ wide).tolist(), "b": B[:6].tolist()}
        del problem["parameters"]
    study = make_study(problem, metric=metric)
    sizes = np.linspace(-0.03, -0.01, 9)  # more than one pack
    plain = [stepsmith.tune(study, f"{size}*g").score for size in sizes]
    np.testing.assert_allclose(
        NativeScorer(Testbed.of(study), Rule.of(study, "c*g"))(sizes[:, None]), plain
    )


def test_logistic_gradient_vanishes_at_scikit_learns_solution(make_study):
    (run,) = make_study(KINDS["logistic"] | {"starts": START}).runs()
    weights = (
        LogisticRegression(C=1 / (0.1 * 30), fit_intercept=False, tol=1e-10).fit(A, B > 0).coef_[0]
    )
    np.testing.assert_allclose(run.instance.signals(weights, ("g",))["g"], 0, atol=1e-7)


def test_splits_share_no_data_row_and_no_parameter_row(make_study, tmp_path):
    (tmp_path / "p.csv").write_text("name,a\n" + "".join(f"case {i},{i + 1}\n" for i in range(20)))
    study = make_study(
        {"least_squares": {"A": "A.csv", "b": "b.npy"}, "rows": 5, "starts": START},
        {"objective": "a*x1^2", "parameter_table": "p.csv", "starts": [["1/a"]]},
    )
    seen = [
        {
            value
            for run in study.runs(split)
            for value in (run.instance.parameters.values() or run.instance.b)
        }
        for split in ("tune", "select", "test")
    ]
    assert sum(map(len, seen)) == len(set.union(*seen))
    assert set(range(1, 21)) <= set.union(*seen)
    assert study.runs("test")[-1].start[0] == 1 / study.runs("test")[-1].instance.parameters["a"]


def test_draws_follow_the_seed_and_not_the_other_counts(make_study):
    problem = {
        "objective": "a*x1^2",
        "parameters": {"a": {"log_uniform": [1, 100]}},
        "starts": {"normal": [0, 1]},
    }

    def drawn(split="tune", **instances):
        return [
            (run.instance.parameters["a"], run.start[0])
            for run in make_study(problem, instances=instances).runs(split)
        ]

    assert drawn() == drawn(test=3) != drawn(seed=1)
    assert not set(drawn()) & set(drawn("test"))
    assert all(1 <= a <= 100 for a, _ in drawn("test"))


def test_a_fixed_problem_is_never_its_own_test(make_study):
    fixed = {"objective": "x1^2", "starts": [[1]]}
    assert not make_study(fixed).runs("test")
    assert [run.problem for run in make_study(fixed, fixed | {"split": "test"}).runs("test")] == [
        "problem_2"
    ]


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        ({"least_squares": {"A": [[1, 2, 3], [1, 2]], "b": [1, 2]}}, "row 2 has 2"),
        ({"least_squares": {"A": "A.csv", "b": [1, 2]}}, "expected 30 numbers"),
        ({"least_squares": {"A": "missing.csv", "b": [1]}}, "missing.csv: cannot be read"),
        ({"least_squares": {"A": "A.csv", "b": "b.npy"}, "rows": 20}, "only 12 of the 30 rows"),
        ({"logistic": {"A": "A.csv", "b": "b.npy"}}, "exactly two values"),
        ({"quadratic": {"A": "A.csv"}}, "square and symmetric"),
        ({"objective": "x3", "parameters": {"x1": 1}}, "is taken"),
        ({"objective": "x3", "python": "f.py:f"}, "exactly one of"),
    ],
)
def test_faulty_problems(make_study, problem, message):
    with pytest.raises(StudyError, match=message):
        make_study(problem | {"starts": START})


def test_problems_that_share_a_table_hold_out_the_same_rows(make_study, tmp_path):
    (tmp_path / "p.csv").write_text("a\n" + "".join(f"{i + 1}\n" for i in range(88)))
    shared = {"parameter_table": "p.csv", "starts": [[1]]}
    study = make_study(shared | {"objective": "a*x1^2"}, shared | {"objective": "a*x1^4"})
    tuned, tested = (
        {run.instance.parameters["a"] for run in study.runs(s)} for s in ("tune", "test")
    )
    assert (len(tuned), len(tested), tuned & tested) == (8, 64, set())


@pytest.mark.parametrize(
    "parameters", [{"a": {"choice": [1, 5]}}, {"a": 1, "b": {"normal": [0, 1]}}]
)
def test_copies_of_a_tuning_run_are_not_held_out(make_study, parameters):
    study = make_study({"objective": "a*x1^2", "parameters": parameters, "starts": [[1]]})
    assert study.runs("select") == study.runs("test") == []


def test_a_gap_in_the_variables_is_refused(make_study):
    with pytest.raises(StudyError, match="x2 is never used"):
        make_study({"objective": "x1^2 + x3^2", "starts": {"fill": 1}})
