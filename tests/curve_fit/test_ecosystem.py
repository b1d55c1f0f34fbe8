"""curve_fit with pandas, xarray and dask; its exports and its study; pickles, memory and Ctrl-C."""

import _thread
import pickle
import runpy
import signal
import subprocess
import threading
import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stepsmith
from entries import c_compiler
from helpers import ROOT

pytestmark = pytest.mark.xdist_group("ecosystem")
T = np.array([0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48.0])
P0 = [200, 5]


def decay(t, A, tau, base):
    return A * np.exp(-t / tau) + base


@pytest.fixture(scope="module")
def scan():
    """Curves of shape (6, 10, 12), their known offsets, and their plain fits."""
    rng = np.random.default_rng(0)
    A, tau, base = rng.uniform([100, 3, 0], [300, 12, 10], (6, 10, 1, 3)).transpose(3, 0, 1, 2)
    y, base = rng.normal(decay(T, A, tau, base), 3), base[..., 0]
    y[0, 0, 3] = np.nan
    return y, base, stepsmith.curve_fit(decay, T, y, P0, known={"base": base})


def test_a_table_keeps_its_index_and_inputs_follow_their_labels(scan):
    y, base, plain = scan
    wells = pd.Index([f"well {k}" for k in range(60)], name="well")
    table, offsets = pd.DataFrame(y.reshape(60, 12), wells, T), pd.Series(base.ravel(), wells)
    found = stepsmith.curve_fit(decay, table.columns, table, P0, known={"base": offsets[::-1]})
    pd.testing.assert_series_equal(found["tau"], pd.Series(plain["tau"].ravel(), wells, name="tau"))
    assert found.status.index.equals(wells)
    assert found.to_frame().loc["well 12", "tau_error"] == plain.errors[1, 2, 1]
    with pytest.raises(stepsmith.StudyError, match="known: it has no entry for the label 'well 0'"):
        stepsmith.curve_fit(decay, T, table, P0, known={"base": offsets[1:]})


def test_a_long_table_in_any_order_gives_each_group_its_fit(scan):
    y, base, plain = scan
    columns = {"well": np.repeat(np.arange(100, 160), 12), "t": np.tile(T, 60), "y": y.ravel()}
    table = (
        pd.DataFrame(columns | {"base": np.repeat(base, 12)})
        .dropna()
        .sample(frac=1, random_state=0)
    )
    by_label = pd.Series(base.ravel(), range(100, 160))
    for offsets in (table["base"], by_label[::-1], base.ravel()):
        found = stepsmith.curve_fit(
            decay, table["t"], table["y"], P0, known={"base": offsets}, groups=table["well"]
        )
        assert found["tau"].index.tolist() == [*range(100, 160)] == found.groups.tolist()
        assert found.x == pytest.approx(plain.x.reshape(60, 2), 1e-4)
    t, y, base, wells = (table[name].tolist() for name in ("t", "y", "base", "well"))
    bare = stepsmith.curve_fit(decay, t, y, P0, known={"base": base}, groups=wells)
    assert (bare["tau"] == found["tau"].to_numpy()).all() and bare.to_frame().index[0] == 100


def labelled(scan):
    coords = {"row": [*"abcdef"], "column": np.arange(10) / 2, "time": T}
    images = xr.DataArray(scan[0], coords).transpose("time", "row", "column")
    return images, xr.DataArray(scan[1], [*coords.items()][:2]).T.sortby("row", ascending=False)


def test_an_xarray_keeps_its_labels_wherever_its_points_lie(scan):
    images, offsets = labelled(scan)
    found = stepsmith.curve_fit(decay, "time", images, P0, known={"base": offsets})
    assert found["tau"].dims == ("row", "column") and found["tau"].name == "tau"
    assert found["tau"].sel(row="b", column=1.0) == scan[2]["tau"][1, 2]
    assert (found.errors.sel(unknown="A") == scan[2].errors[..., 0]).all()
    assert found.to_frame().loc[("b", 1.0), "tau"] == scan[2]["tau"][1, 2]


def test_a_dask_array_stays_lazy(scan):
    (images, offsets), reads = labelled(scan), []

    def counted(block):
        reads.append(block.size)
        return block

    chunked = images.chunk({"row": 2, "time": 5})
    lazy = chunked.copy(data=chunked.data.map_blocks(counted, meta=np.empty((0, 0, 0))))
    found = stepsmith.curve_fit(decay, "time", lazy, P0, known={"base": offsets}, mask=offsets > 1)
    assert isinstance(found["tau"].data, da.Array) and "lazy" in repr(found) and not reads
    done = found.compute()
    assert sum(reads) == images.size
    np.testing.assert_array_equal(done["tau"], np.where(scan[1] > 1, scan[2]["tau"], np.nan))


def test_two_dask_workers_give_the_same_fits(scan):
    from distributed import Client, LocalCluster

    y, base, plain = scan
    found = stepsmith.curve_fit(
        decay, T, da.from_array(y, (2, 5, 12)), P0, known={"base": da.from_array(base, 3)}
    )
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, processes=True, **settings) as cluster,
        Client(cluster) as client,
    ):
        done = found.compute()
        assert len(client.nthreads()) == 2
    for name in ("x", "covariance", "status", "has_signal"):
        np.testing.assert_array_equal(getattr(done, name), getattr(plain, name))


def test_a_result_pickles_without_its_model_or_all_its_curves(scan):
    y, base = np.resize(scan[0], (60_000, 12)), np.resize(scan[1], 60_000)
    found = stepsmith.curve_fit(
        lambda t, A, tau, base: A * np.exp(-t / tau) + base, T, y, P0, known={"base": base}
    )
    stored = pickle.dumps(found)
    assert (pickle.loads(stored)["tau"] == found["tau"]).all()
    assert len(stored) < y.nbytes


@pytest.mark.parametrize("order", ["C", "F"])
def test_ten_times_the_curves_take_no_more_working_memory(scan, order):
    def working_memory(copies):
        y = np.asarray(np.tile(scan[0].astype(np.float32), (copies, 1, 1)), order=order)
        base = np.tile(scan[1], (copies, 1))
        tracemalloc.start()
        try:
            found = stepsmith.curve_fit(
                decay, T, y, P0, known={"base": base}, workers=1, progress=False
            )
            kept, peak = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
        assert not found.status.any()
        return peak - kept

    assert working_memory(10_000) < 1.2 * working_memory(1000)


def test_progress_is_reported_and_ctrl_c_stops_the_work(scan, request):
    # A process that a shell starts in the background ignores Ctrl-C.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    y, base, seen = np.broadcast_to(scan[0], (20_000, 6, 10, 12)), scan[1], []

    def progress(done, total):
        seen.append((done, total))
        _thread.interrupt_main()

    threads = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        stepsmith.curve_fit(
            decay, T, y, P0, known={"base": base[None]}, workers=2, progress=progress
        )
    assert len(seen) == 1 and seen[0][0] < seen[0][1] == 1_200_000
    assert threading.active_count() == threads


IN_C = """
#include "tissue.h"
#include <stdio.h>
int main(void)
{{
    const double y[] = {{{y}}}, base = {base};
    double x[TISSUE_UNKNOWNS];
    int status;
    tissue_array(1, y, &base, x, &status);
    printf("%.17g %.17g %d", x[0], x[1], status);
}}
"""


@pytest.mark.skipif(not c_compiler(), reason="needs a C compiler")
def test_the_export_gives_the_same_fits_in_c_and_in_python(scan, tmp_path):
    y, base, found = scan
    found.export(tmp_path, "tissue")
    (tmp_path / "main.c").write_text(IN_C.format(y=", ".join(map(str, y[2, 3])), base=base[2, 3]))
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-DSTEPSMITH_ONE_BUILD"]
    subprocess.run([*c_compiler(), *flags, "main.c", "tissue.c", "-lm"], cwd=tmp_path, check=True)
    printed = subprocess.check_output([tmp_path / "a.out"]).split()
    assert [*map(float, printed)] == pytest.approx([*found.x[2, 3], 0], 1e-4)
    fit = runpy.run_path(str(tmp_path / "tissue.py"))["tissue"]
    for way in ("numpy", "numba"):
        fit.use(way)
        assert fit(y, base=base).rss == pytest.approx(found.rss, 1e-6)
    with pytest.raises(TypeError, match="tissue takes the inputs base; it was given none"):
        fit(y)
    assert stepsmith.load_study(tmp_path / "study.yaml").settings.problems[0].unknowns == [
        "A",
        "tau",
    ]


@pytest.mark.skipif(not c_compiler(), reason="needs a C compiler")
def test_an_export_whose_algebra_stays_in_loops_builds_and_restarts(tmp_path):
    def peaks(x, *p):
        return sum(p[k] / (1 + ((x - p[k + 1]) / p[k + 2]) ** 2) for k in (0, 3, 6))

    x, truth = np.arange(40.0), np.array([5, 8, 2, 7, 20, 3, 4, 31, 2])
    y = np.random.default_rng(0).normal(peaks(x, *truth), [[0.05], [0.1], [1.5]])
    found = stepsmith.curve_fit(peaks, x, y, truth * 1.05)
    found.export(tmp_path)
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-fsyntax-only"]
    subprocess.run([*c_compiler(), *flags, "fit.c"], cwd=tmp_path, check=True)
    fit = runpy.run_path(str(tmp_path / "fit.py"))["fit"]
    fit.use("numpy")
    assert fit(y).rss == pytest.approx(found.rss, 1e-5)


QUICK = {
    "goal": {"kind": "fitter", "effort": 0.04},
    "search": {
        "method": "random",
        "guesses": ["newton(projections)"],
        "initial": 1,
        "iterations": 0,
    },
}


def job(name, count):
    module = runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    data, truth = module["simulated"](count, np.random.default_rng(0))
    return module["fit"](*data), truth, data


JOBS = sorted(path.stem for path in (ROOT / "examples").glob("*.py"))


@pytest.mark.parametrize("name", JOBS)
def test_each_example_finds_its_true_unknowns(name):
    found, truth, _ = job(name, 200)
    has_signal = np.asarray(found.has_signal)
    assert has_signal.mean() > 0.5 and (np.asarray(found.status)[has_signal] < 2).mean() > 0.98
    is_covered = np.abs(found.x - truth) < 2.3 * found.errors
    assert is_covered[has_signal].mean(axis=0).min() > 0.85


def test_air_has_no_signal_and_tissue_has():
    found, truth, _ = job("t1_map", 2000)
    is_air = truth[:, 0] == 0
    assert found.has_signal[is_air].mean() < 0.03 and found.has_signal[~is_air].mean() > 0.99


@pytest.mark.parametrize(
    "name",
    [each if each == "t1_map" else pytest.param(each, marks=pytest.mark.slow) for each in JOBS],
)
def test_the_study_of_a_call_fits_its_curves_as_well(name, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")  # building C would take most of the time
    searched = stepsmith.search(job(name, 200)[0].study.changed(**QUICK))
    races = searched._judge.judgement["inside"]
    assert races["call"]["worse"] <= 2 and races["scipy"]["worse"] <= 2
    assert races["statuses"][2] <= 2 and races["scipy"]["better"] < races["scipy"]["curves"]


def test_a_study_keeps_the_starts_and_bounds_that_differ_by_curve():
    """A narrow peak is found only from near its place, and half of the heights are capped."""
    rng, x = np.random.default_rng(0), np.linspace(0, 40, 48)
    place, most = rng.uniform(5, 35, 300), np.where(np.arange(300) % 2, np.inf, 8)
    y = rng.normal(10 * np.exp(-((x - place[:, None]) ** 2) / 2), 0.1)
    start = place + rng.normal(0, 0.3, 300)
    found = stepsmith.curve_fit(
        lambda x, A, m: A * np.exp(-((x - m) ** 2) / 2),
        x,
        y,
        {"A": 5, "m": start},
        bounds={"A": (0, most)},
    )
    searched = stepsmith.search(found.study.changed(**QUICK))
    own = searched.function(y, m_start=start, A_upper=most)
    assert own.status.tolist() == [1, 0] * 150 and (own.x[::2, 0] == 8).all()
    assert own.rss == pytest.approx(found.rss, 1e-6)
    judgement = searched._judge.judgement
    for race in filter(None, map(judgement["inside"].get, ("scipy", "compiled", "call"))):
        assert race["worse"] == 0 and race["better"] <= 2  # so the opponents got them too
    assert [each["own"] for each in judgement["spread"]] == [["upper"], ["start"]]
    assert 0.3 < judgement["spread"][0]["at_a_limit"] < 0.7
    for unusable in (np.nan, -1):
        assert searched.function(y[0], m_start=start[0], A_upper=unusable).status == 3


def test_a_kinks_own_bounds_hold_and_its_start_may_share_a_name_with_a_known_value(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")  # building C would take most of the time
    rng, x = np.random.default_rng(0), np.linspace(0, 10, 24)
    corner, base = rng.uniform(3, 7, 200), rng.uniform(0, 50, 200)
    y = rng.normal(2 * np.maximum(x - corner[:, None], 0) + base[:, None], 0.1)
    own = {"c_start_": corner + 1, "c_lower": corner + 0.5, "c_upper": corner + 1.5}
    found = stepsmith.curve_fit(
        "a*max(x - c, 0) + c_start",
        x,
        y,
        {"a": 1, "c": own["c_start_"]},
        bounds={"c": (own["c_lower"], own["c_upper"])},
        known={"c_start": base},
    )
    tuned = stepsmith.search(found.study.changed(**QUICK)).function(y, c_start=base, **own)
    for each in (found, tuned):
        assert (each.status == 1).all() and each.x[:, 1] == pytest.approx(own["c_lower"])


def test_too_few_curves_give_no_study():
    with pytest.raises(stepsmith.StudyError, match="study: 1 curve"):
        _ = stepsmith.curve_fit(decay, T, decay(T, 200, 5, 1), P0, known={"base": np.ones(1)}).study
