"""curve_fit's fits, errors and statuses, against SciPy and against theory."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import stepsmith

# One worker runs this file, since its tests share their machine code.
pytestmark = pytest.mark.xdist_group("curve_fit")
T = np.array([0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48.0])
P0 = [200, 5, 1]
TIGHT = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-14)


def decay(t, A, tau, base):
    return A * np.exp(-t / tau) + base


def decays(count, seed=0, noise=3, t=T):
    rng = np.random.default_rng(seed)
    truth = rng.uniform([100, 3, 0], [300, 12, 10], (count, 3))
    clean = decay(t, *truth.T[..., None])
    return clean + noise * rng.normal(size=clean.shape), truth


def assert_is_scipys(found, k, t, y, **options):
    x, covariance = optimize.curve_fit(decay, t, y, P0, **TIGHT, **options)
    errors = np.sqrt(np.diag(covariance))
    assert (found.x[k] - x) / errors == pytest.approx(0, abs=5e-3)
    assert found.covariance[k] / np.outer(errors, errors) == pytest.approx(
        covariance / np.outer(errors, errors), abs=5e-3
    )
    assert found.errors[k] == pytest.approx(errors, 5e-3)


def test_one_curve_unpacks_as_scipys_does():
    y = decays(1)[0][0]
    popt, pcov = found = stepsmith.curve_fit(decay, T, y, P0)
    assert (popt.shape, pcov.shape, found.status, found["tau"]) == ((3,), (3, 3), 0, popt[1])
    assert found.rss == pytest.approx(((decay(T, *popt) - y) ** 2).sum())
    assert_is_scipys(found, (), T, y)


@pytest.mark.parametrize("absolute_sigma", [False, True])
def test_sample_points_sigma_and_gaps_may_differ_by_curve(absolute_sigma):
    rng = np.random.default_rng(1)
    t, sigma = T * rng.uniform(0.8, 1.2, (20, 12)), rng.uniform(1, 5, (20, 12))
    y = decays(20, noise=sigma, t=t)[0]
    y[::3, 2], t[1::3, 5], sigma[::2, 7] = np.nan, np.nan, np.inf
    y = np.ma.array(y, mask=rng.random(y.shape) < 0.1)
    found = stepsmith.curve_fit(decay, t, y, P0, sigma, absolute_sigma)
    assert not found.status.any()
    for k, used in enumerate(np.isfinite(y.filled(np.nan) + t + sigma)):
        options = {"sigma": sigma[k, used], "absolute_sigma": absolute_sigma}
        assert_is_scipys(found, k, t[k, used], y.data[k, used], **options)


def test_starts_and_bounds_may_differ_by_curve():
    y, truth = decays(30)
    caps = truth[:, 1] * np.resize([0.8, 2], 30)
    found = stepsmith.curve_fit(decay, T, y, truth, bounds={"tau": (0, caps)})
    assert (found.status == np.resize([1, 0], 30)).all()
    assert (found["tau"][::2] == caps[::2]).all()
    for k in range(30):
        bounds = [-np.inf, 0, -np.inf], [np.inf, caps[k], np.inf]
        start = truth[k] * [1, 0.7, 1]
        least = optimize.least_squares(
            lambda x, k=k: decay(T, *x) - y[k], start, bounds=bounds, **TIGHT
        )
        assert found.rss[k] == pytest.approx(2 * least.cost, 1e-6)


def test_bad_and_masked_curves_harm_no_neighbour_and_threads_change_nothing():
    y = decays(3000)[0]
    expected, mask = stepsmith.curve_fit(decay, T, y, P0, workers=1), np.arange(3000) % 7 != 6
    y[0], y[1, 3], y[2, 2:], y[3] = 5, np.inf, np.nan, np.nan
    found = stepsmith.curve_fit(
        decay, T, y.reshape(30, 100, 12), P0, mask=mask.reshape(30, 100), workers=3
    )
    is_fitted = mask & (np.arange(3000) > 3)
    assert (found.status.ravel() == np.where(is_fitted, 0, 3)).all()
    assert np.isnan(found.x.reshape(-1, 3)[~is_fitted]).all()
    assert (found.has_signal.ravel() == is_fitted).all()
    assert (found.x.reshape(-1, 3)[is_fitted] == expected.x[is_fitted]).all()


@pytest.mark.parametrize("size", [1e-100, 1, 1e100])
def test_curves_without_noise_are_fitted_at_any_brightness(size):
    y, truth = decays(50, noise=0)
    found = stepsmith.curve_fit(decay, T, y * size, P0)
    assert not found.status.any()
    assert found.x / [size, 1, size] == pytest.approx(truth, 1e-8, 1e-8)


def test_as_many_points_as_unknowns_give_a_fit_with_no_errors():
    y, truth = decays(5, noise=0)
    y[:, [1, 2, 3, 5, 6, 7, 9, 10, 11]] = np.nan
    found = stepsmith.curve_fit(decay, T, y, P0)
    assert found.x == pytest.approx(truth, 1e-7) and np.isinf(found.errors).all()


def test_an_unknown_that_runs_away_is_not_called_converged():
    assert stepsmith.curve_fit(decay, T, 100 - T, P0).status == 2


def test_noise_alone_seldom_has_a_signal():
    noise = np.random.default_rng(0).normal(50, 3, (2000, 12))
    assert stepsmith.curve_fit(decay, T, noise, P0).has_signal.mean() < 0.02
    assert stepsmith.curve_fit(decay, T, decays(2000)[0], P0).has_signal.all()


def test_a_status_below_two_is_a_minimum_even_in_noise():
    y = decays(150, noise=90)[0]
    found, bounds = stepsmith.curve_fit(decay, T, y, P0, bounds=(0, np.inf)), (0, np.inf)
    assert (found.status == 0).any() and (found.status == 1).any()
    for k in np.flatnonzero(found.status < 2):
        start = np.maximum(found.x[k], 1e-9)
        least = optimize.least_squares(
            lambda x, k=k: decay(T, *x) - y[k], start, bounds=bounds, **TIGHT
        )
        assert found.rss[k] <= 2 * least.cost * (1 + 1e-6)


def deviance(y, f):
    return 2 * special.kl_div(y, f).sum()


def rician(y, f):
    return -2 * (stats.rice.logpdf(y, f / 8, scale=8) - np.log(y / 64)).sum()


def robust(rho):
    return lambda y, f: 36 * rho(((y - f) / 6) ** 2).sum()


def spiked(rng, f):
    return f + rng.normal(0, 3, f.shape) + 80 * (rng.random(f.shape) < 0.02)


# Each kind of noise: its options, how it is drawn, and the objective.
NOISES = {
    "gaussian": ({}, lambda rng, f: rng.normal(f, 3), lambda y, f: ((y - f) ** 2).sum()),
    "poisson": ({"noise": "poisson"}, lambda rng, f: rng.poisson(f), deviance),
    "rician": (
        {"noise": "rician", "sigma": 8},
        lambda rng, f: np.hypot(rng.normal(f, 8), rng.normal(0, 8, f.shape)),
        rician,
    ),
    "soft_l1": (
        {"loss": "soft_l1", "f_scale": 6},
        spiked,
        robust(lambda u: 2 * np.sqrt(1 + u) - 2),
    ),
    "huber": (
        {"loss": "huber", "f_scale": 6},
        spiked,
        robust(lambda u: np.where(u < 1, u, 2 * np.sqrt(u) - 1)),
    ),
    "cauchy": ({"loss": "cauchy", "f_scale": 6}, spiked, robust(np.log1p)),
}


@pytest.mark.parametrize("name", NOISES)
def test_each_likelihood_is_minimised_and_its_intervals_cover(name):
    (options, drawn, objective), t, truth = NOISES[name], np.linspace(0, 30, 120), [200, 8, 20]
    y = drawn(np.random.default_rng(0), np.tile(decay(t, *truth), (3000, 1)))
    found = stepsmith.curve_fit(decay, t, y, [100, 3, 5], **options)
    assert not found.status.any()
    covered = (np.abs(found.x - truth) < 1.96 * found.errors).mean(axis=0)
    assert covered == pytest.approx(0.95, abs=0.02)
    for k in range(3):
        least = optimize.minimize(
            lambda x, k=k: objective(y[k], decay(t, *x)), truth, method="Nelder-Mead"
        )
        assert found.rss[k] == pytest.approx(objective(y[k], decay(t, *found.x[k])), 1e-8)
        assert found.rss[k] <= least.fun * (1 + 1e-6)


@pytest.mark.parametrize("bounds", [(0, np.inf), (-np.inf, np.inf)], ids=["bounded", "free"])
def test_counts_of_zero_and_no_background_are_ordinary(bounds):
    t = np.linspace(0, 30, 120)
    y = np.random.default_rng(0).poisson(np.tile(decay(t, 8, 3, 0), (300, 1)))
    found = stepsmith.curve_fit(decay, t, y, [5, 5, 0], bounds=bounds, noise="poisson")
    assert (y == 0).mean() > 0.6 and (found.status < 2).mean() > 0.99
    means = decay(t, *found.x.T[..., None])
    assert means.min() > -0.01
    assert found.errors[:, 2].min() > 0.5 / len(t)  # no count at all still leaves room for one
    for k in range(10):
        least = optimize.minimize(
            lambda x, k=k: deviance(y[k], decay(t, *x)), [8, 3, 0.01], bounds=[(1e-9, None)] * 3
        )
        assert deviance(y[k], means[k].clip(0)) <= least.fun * (1 + 1e-6)


def test_a_start_that_makes_some_counts_impossible_is_left():
    t = np.linspace(0, 30, 120)
    y = np.random.default_rng(0).poisson(np.tile(decay(t, 8, 3, 0.2), (300, 1)))
    good, bad = (
        stepsmith.curve_fit(decay, t, y, [5, 5, base], noise="poisson") for base in (0.5, -0.5)
    )
    assert not bad.status.any()
    np.testing.assert_allclose(bad.rss, good.rss, rtol=2e-6)


def peak(t, A, place, width, base):
    return A * np.exp(-((t - place) ** 2) / (2 * width**2)) + base


@pytest.mark.parametrize("origin", [0, 1.7e9])
def test_a_peak_far_from_the_start_is_found_at_any_origin(origin):
    t, rng = np.arange(40.0), np.random.default_rng(0)
    truth = rng.uniform([50, 6, 1.5, 0], [200, 34, 3, 10], (300, 4))
    clean = peak(t, *truth.T[..., None])
    y = rng.normal(clean, 3)
    found = stepsmith.curve_fit(peak, origin + t, y, [100, origin + 20, 2, 0])
    assert (found.rss <= ((y - clean) ** 2).sum(axis=1)).mean() > 0.99


def test_a_line_on_time_stamps_has_the_covariance_of_a_centred_fit():
    t, y = 10 * np.arange(12.0), decays(20)[0]
    found = stepsmith.curve_fit(lambda t, a, b: a + b * t, 1.7e9 + t, y)
    back = np.array([[1, -1.7e9], [0, 1]])
    for k in range(20):
        x, covariance = np.polyfit(t, y[k], 1, cov=True)
        assert found.x[k] == pytest.approx(back @ x[::-1], 1e-6)
        assert found.covariance[k] == pytest.approx(back @ covariance[::-1, ::-1] @ back.T, 1e-6)


def test_a_lower_minimum_on_a_bound_is_found():
    b, rng = (
        np.array([0, 10, 20, 40, 80, 110, 140, 170, 200, 300, 400, 500, 600, 700, 800, 900.0]),
        np.random.default_rng(0),
    )
    y = rng.normal(600 * (0.04 * np.exp(-b * 0.02) + 0.96 * np.exp(-b * 8e-4)), 20, (400, 16))
    model, p0 = "S*(f*exp(-x*P) + (1 - f)*exp(-x*D))", {"S": 800, "f": 0.1, "P": 0.02, "D": 1e-3}
    bounds = {"f": (0, 1), "P": (0.003, 0.2), "D": (0, 0.003)}
    found = stepsmith.curve_fit(model, b, y, p0, bounds=bounds)
    for end in bounds["P"]:
        pinned = stepsmith.curve_fit(
            model, b, y, p0 | {"P": end}, bounds=bounds | {"P": (end, end)}
        )
        assert (pinned.rss < found.rss * (1 - 1e-6)).sum() <= 1


def test_twelve_unknowns_agree_with_scipy():
    def peaks(t, *p):
        return sum(
            a / (1 + ((t - c) / w) ** 2) for a, c, w in zip(p[::3], p[1::3], p[2::3], strict=True)
        )

    t, truth = np.arange(200.0), np.ravel([(50 + 10 * k, 30 + 45 * k, 5 + k) for k in range(4)])
    y = np.random.default_rng(0).normal(peaks(t, *truth), 2, (3, 200))
    found = stepsmith.curve_fit(peaks, t, y, truth * 1.03)
    assert found.unknowns[:2] == ("p0", "p1") and not found.status.any()
    for k in range(3):
        x, covariance = optimize.curve_fit(peaks, t, y[k], truth, **TIGHT)
        assert (found.x[k] - x) / found.errors[k] == pytest.approx(0, abs=0.01)
        assert found.covariance[k] == pytest.approx(covariance, 0.01, 1e-5)


@pytest.mark.slow
def test_the_largest_model_is_fitted():
    def peaks(t, *p):
        return sum(peak(t, *p[k : k + 3], 0) for k in range(0, 24, 3))

    t, truth = np.arange(4096.0), np.ravel([(50 + 10 * k, 300 + 480 * k, 40 + k) for k in range(8)])
    y = np.random.default_rng(0).normal(peaks(t, *truth), 2, (20, 4096))
    found = stepsmith.curve_fit(peaks, t, y, truth + 8)
    assert not found.status.any()
    assert np.std((found.x - truth) / found.errors) == pytest.approx(1, abs=0.15)


def test_a_negative_count_is_bad_data_with_a_warning_unless_it_is_masked(caplog):
    t, y = np.arange(4.0), np.array([[9, 5, 3, 1], [9, 5, -1, 1]])
    for mask, is_warned in (([True, False], False), (None, True)):
        found = stepsmith.curve_fit(
            "A*exp(-x/tau)", t, y, {"A": 9, "tau": 2}, mask=mask, noise="poisson"
        )
        assert found.status.tolist() == [0, 3] and ("negative points" in caplog.text) == is_warned
