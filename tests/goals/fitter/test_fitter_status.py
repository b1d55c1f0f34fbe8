"""A fitter's status is true: on flat shoulders, plain counts and time stamps."""

import itertools

import numpy as np
import pytest
from scipy.optimize import least_squares

import fitters
import stepsmith
from entries import c_compiler, judge_of
from stepsmith._goals.fitter.algorithm.forms import PLAIN, PLAIN_CONSTANTS

EPOCH = 1.7e9
WAYS = [
    "numpy",
    "numba",
    pytest.param("compiler", marks=pytest.mark.skipif(not c_compiler(), reason="no cc")),
]


def exported(space, way="numpy"):
    """Return the study's plain fitter, whose guard is that of every other."""
    return fitters.exported(space.tuner.fitter(PLAIN, PLAIN_CONSTANTS), way)


def uniform(**ranges):
    return {name: {"uniform": ends} for name, ends in ranges.items()}


@np.errstate(all="ignore")
def excess(model, x, y):
    """Return the share by which SciPy lowers the sum of squares from `x`."""
    tight = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-15)
    least = 2 * least_squares(lambda x: model(x) - y, x, x_scale="jac", max_nfev=300, **tight).cost
    return ((model(x) - y) ** 2).sum() / least - 1


def test_a_flat_shoulder_is_not_called_a_minimum():
    t = np.arange(32.0)
    space = fitters.space(
        "A*exp(-(t - t0)^2/(2*w^2)) + base",
        {"A": 200, "t0": EPOCH + 16, "w": 3, "base": 0},
        at={"t": EPOCH + t},
        typical=uniform(A=[50, 500], t0=[EPOCH + 8, EPOCH + 24], w=[1.5, 4], base=[0, 10]),
        noise=3,
        goal={"effort": 0.1},
    )
    # A peak that is narrower than the spacing fits points 18 and 19 exactly, whatever its width.
    # That valley is flat to rounding, and falls by 0.41% only where the peak reaches point 17.
    curve = (np.random.default_rng(5).normal(size=(1500, 32)) * 3)[228]
    starts = itertools.product(
        [5, 30], EPOCH + np.arange(18.05, 18.5, 0.05), [0.1, 0.15, 0.2, 0.3], [0]
    )
    x = np.transpose([*starts])
    bench, s, y = fitters.on_the_bench(space.tuner.parts.fitter, [curve] * x.shape[1])
    bench.part(s, "TRIAL")[:] = x * bench.units(s)
    bench.descend(s, y)
    is_converged = bench.row(s, "STATUS") == 0
    rss = bench.row(s, "RSS") / bench.row(s, "UNIT") ** 2
    least = (
        least_squares(lambda x: fitters.peak(t, x) - curve, [7, 18, 0.6, 0], ftol=1e-14).cost * 2
    )
    is_on_shoulder = abs(rss / least - 1.0041) < 1e-4
    assert is_on_shoulder.any() and not is_converged[is_on_shoulder].any()
    is_at_minimum = rss < least * (1 + 1e-6)
    assert is_at_minimum.any() and is_converged[is_at_minimum].all()


def test_a_large_offset_does_not_loosen_the_tolerance():
    t = np.array(fitters.TIMES, float)
    fit = exported(fitters.space("A*exp(-t/tau) + 1e9", {"A": 200, "tau": 5}, noise=3))
    y = 1e9 + np.random.default_rng(0).normal(0, 3, (150, len(t)))
    found = fit(y)
    assert (found.status == 0).mean() > 0.5
    for k in np.flatnonzero(found.status == 0):
        assert excess(lambda x: x[0] * np.exp(-t / x[1]), found.x[k], y[k] - 1e9) < 1e-6, k


def plateau(**more):
    given = {"at": {"t": np.arange(1.0, 21)}}
    if "examples" not in more:
        given |= {"typical": uniform(top=[8, 20], tau=[1, 4]), "noise": 0.5}
    return fitters.space("top*(1 - exp(-t/tau))", {"top": 10, "tau": 2}, **given, **more)


def counts(number, low, high):
    rng = np.random.default_rng(0)
    return rng.poisson(rng.uniform(low, high, (number, 1)) * (1 - np.exp(-np.arange(1, 21) / 2)))


def test_plain_counts_are_not_called_saturated():
    fit = exported(plateau())
    assert fit([4, 3, 4, 8, 14, 10, 8, 6, 11, 8, 14, 12, 14, 11, 10, 12, 11, 12, 13, 6]).status == 0
    assert (fit(counts(300, 2, 5)).status < 3).all()


@pytest.mark.parametrize("way", WAYS)
def test_a_curve_that_reaches_the_stated_level_is_saturated(way):
    fit = exported(plateau(saturation=16.3, weights=[0] + [1] * 19), way)
    y = np.minimum(counts(200, 8, 14), 16.3)
    y[:, 0] = 99  # it has no weight
    is_clipped = (y[:, 1:] == 16.3).any(axis=1)
    assert 0.2 < is_clipped.mean() < 0.8
    for same in (y, y.astype(np.float32)):  # where the level rounds down
        found = fit(same)
        assert ((found.status == 3) == is_clipped).all() and np.isfinite(found.x).all()


def test_saturated_examples_are_left_out(tmp_path, caplog):
    np.save(tmp_path / "y.npy", y := counts(100, 8, 14))
    kept = plateau(saturation=17, examples=str(tmp_path / "y.npy")).model.curves.examples
    assert kept.tolist() == y[y.max(axis=1) < 17].tolist()
    assert "reach `saturation`" in caplog.text


def assert_is_the_centred_fit(found, t, y, degree, weights):
    """Compare with a polynomial in t - t[0], whose coefficients are then turned back."""
    design = np.vander(t - t[0], degree + 1, increasing=True) * np.sqrt(weights)[:, None]
    x, rss = np.linalg.lstsq(design, (y * np.sqrt(weights)).T)[:2]
    back = np.array([[1, -t[0], t[0] ** 2], [0, 1, -2 * t[0]], [0, 0, 1]])[: len(x), : len(x)]
    spread = np.linalg.norm(back @ np.linalg.pinv(design), axis=1)
    errors = np.sqrt(rss / (len(t) - len(x)))[:, None] * spread
    assert not found.status.any()
    assert found.rss == pytest.approx(rss, 2e-6)
    assert found.errors == pytest.approx(errors, 1e-5)
    assert (found.x - (back @ x).T) / errors == pytest.approx(0, abs=2e-3)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("limits", [{}, {"b": [-5, 5]}, {"a": [-1e10, 1e10]}], ids=str)
def test_a_line_on_time_stamps_has_the_errors_of_a_centred_fit(way, limits):
    t, rng = EPOCH + 10 * np.arange(12), np.random.default_rng(0)
    typical = uniform(a=[-2e9, -1e9], b=[0.6, 1.2])
    space = fitters.space(
        "a + b*t", {"a": -1.5e9, "b": 1}, at={"t": t}, typical=typical, limits=limits
    )
    assert not judge_of(space).doubts()
    y = rng.uniform(-1.2, 1.2, (100, 1)) * (t - EPOCH) + rng.normal(size=(100, 12))
    y[::2] += rng.uniform(-5e8, 5e8, (50, 1))
    assert_is_the_centred_fit(exported(space, way)(y), t, y, 1, np.ones(12))


def test_a_weighted_parabola_on_julian_days_is_learnt_from_examples(tmp_path):
    days, rng = np.arange(0.0, 300, 20), np.random.default_rng(0)
    y = rng.normal(size=(200, 3)) @ [9 + 0 * days, days / 9, days**2 / 900]
    y, weights = y + rng.normal(size=y.shape), rng.uniform(0.5, 2, len(days))
    np.save(tmp_path / "y.npy", y)
    given = fitters.study(
        "a + t*(b + c*t)",
        {"a": 0, "b": 0, "c": 0},
        at={"t": 2_460_000 + days},
        weights=weights.tolist(),
        examples=str(tmp_path / "y.npy"),
    )
    fit = stepsmith.search(stepsmith.load_study(given)).function
    assert_is_the_centred_fit(fit(y), 2_460_000 + days, y, 2, weights)


# A model, its start and its ranges, for sample points that begin at `o`.
SHIFTED = {
    "a peak on a slope": lambda o: (
        "a + A*exp(-(t - t0)^2/18) + b*t",
        {"a": 5 - o / 10, "A": 200, "t0": o + 16, "b": 0.1},
        {"a": 5 - o / 10, "b": 0.1} | uniform(A=[100, 300], t0=[o + 10, o + 22]),
    ),
    "a logistic step": lambda o: (
        "A/(1 + exp((t - t0)/w))",
        {"A": 200, "t0": o + 16, "w": -2},
        uniform(A=[100, 300], t0=[o + 10, o + 22], w=[-3, -1]),
    ),
    "a line inside a function": lambda o: (
        "A/(1 + exp(a + b*t))",
        {"A": 200, "a": (o + 16) / 2, "b": -0.5},
        {"b": -0.5} | uniform(A=[100, 300], a=[(o + 10) / 2, (o + 22) / 2]),
    ),
}


@pytest.mark.parametrize("source", ["typical", pytest.param("examples", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", SHIFTED)
def test_a_fit_does_not_depend_on_the_origin_of_time(name, source, tmp_path):
    def space_at(origin, **more):
        model, start, typical = SHIFTED[name](origin)
        more = more or {"typical": typical, "noise": 1}
        return fitters.space(model, start, at={"t": origin + np.arange(32.0)}, **more)

    near = space_at(0)
    y = near.trainer.held_out("test").y.T[:100]
    np.save(tmp_path / "y.npy", y)
    far = space_at(EPOCH, **({"examples": str(tmp_path / "y.npy")} if source == "examples" else {}))
    assert not judge_of(far).doubts()
    expected, found = exported(near)(y), exported(far)(y)
    same = [unknown != "a" for unknown in near.model.curves.unknowns]
    assert not found.status.any()
    assert found.rss == pytest.approx(expected.rss, 1e-6)
    assert found.errors[:, same] == pytest.approx(expected.errors[:, same], 1e-3)


def test_a_precise_curve_converges_though_its_time_stamp_must_be_rounded():
    model, start, typical = SHIFTED["a logistic step"](EPOCH)
    t, rng = np.arange(32.0), np.random.default_rng(0)
    fit = exported(fitters.space(model, start, at={"t": EPOCH + t}, typical=typical))
    middles = rng.uniform(10, 22, 50)
    found = fit(200 / (1 + np.exp((middles[:, None] - t) / 2)) + rng.normal(0, 1e-5, (50, 32)))
    assert not found.status.any()
    assert found.x[:, 1] - EPOCH == pytest.approx(middles, abs=2e-6)
