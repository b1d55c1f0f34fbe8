"""A table of curves gives the same curves however it is laid out, or is refused with the cause."""

import numpy as np
import pandas as pd
import pytest

import fitters
from stepsmith import StudyError

T = np.array(fitters.TIMES, float)
DIALECTS = [{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}]


def decays(count, t=T):
    rng = np.random.RandomState(0)
    return (rng.uniform(900, 2000, (count, 1)) * np.exp(-t / 5) + rng.randn(count, len(t))).round(2)


def wells(y):
    return pd.Index([f"A{k}" for k in range(len(y))], name="well")


def numbers(y):
    return pd.Index(np.arange(len(y)) ** 2 + 100, name="patient")


def named(t):
    return pd.Index(t, name="t")


# Each gives a frame with a curve to a row, and whether its header and its index are saved.
LAYOUTS = {
    "bare": lambda y, t: (pd.DataFrame(y), False, False),
    "pandas' default": lambda y, t: (pd.DataFrame(y), True, True),
    "an index alone": lambda y, t: (pd.DataFrame(y), False, True),
    "labels alone": lambda y, t: (pd.DataFrame(y, wells(y)), False, True),
    "points alone": lambda y, t: (pd.DataFrame(y, columns=named(t)), True, False),
    "labels and points": lambda y, t: (pd.DataFrame(y, wells(y), named(t)), True, True),
    "points in another unit": lambda y, t: (pd.DataFrame(y, columns=t * 60 + 5), True, True),
    "identifiers": lambda y, t: (pd.DataFrame(y, numbers(y), named(t)), True, True),
    "points with units": lambda y, t: (pd.DataFrame(y, None, [f"{v} s" for v in t]), True, True),
    "details": lambda y, t: (
        pd.DataFrame(y, wells(y), t).assign(dose=y[:, 0].round(), note="fine"),
        True,
        True,
    ),
}


def examples(path, t=T):
    return fitters.space(examples=str(path), at={"t": t.tolist()}).model.curves.examples


def saved(folder, text):
    (folder / "y.csv").write_text(text, encoding="utf-8")
    return folder / "y.csv"


@pytest.mark.parametrize("curve", ["row", "column"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_curves(tmp_path, caplog, layout, curve):
    for t, dialect in zip((T, np.arange(7.0), T / 4), DIALECTS, strict=True):
        y = decays(25, t)
        frame, header, index = LAYOUTS[layout](y, t)
        if curve == "column":
            frame, header, index = frame.T, index, header
        text = frame.to_csv(header=header, index=index, **dialect)
        np.testing.assert_array_equal(examples(saved(tmp_path, text), t), y)
    assert not caplog.text


@pytest.mark.parametrize("names", [[f"A{k}" for k in range(25)], [*map(str, range(1, 26))]])
def test_a_plate_readers_sheet(tmp_path, names):
    y = decays(25)
    rows = [["Plate 3"], [], ["No", "Time (min)", *names], ["", "min", *["RFU"] * 25]]
    rows += [[str(k + 1), f"{T[k]:g}", *(f'"{v:,.2f}"' for v in y[:, k])] for k in range(7)]
    np.testing.assert_array_equal(examples(saved(tmp_path, "\n".join(map(",".join, rows)))), y)


@pytest.mark.parametrize("padded", ["{},,", ",{}"])
def test_empty_columns_beside_labelled_curves(tmp_path, padded):
    y = decays(25)
    lines = pd.DataFrame(y, wells(y), named(T)).to_csv().splitlines()
    path = saved(tmp_path, "\n".join(map(padded.format, lines)))
    np.testing.assert_array_equal(examples(path), y)


@pytest.mark.parametrize("count", [23, 24, 25])
@pytest.mark.parametrize("t", [np.arange(24.0), np.arange(24.0) ** 1.5], ids=["even", "uneven"])
def test_the_points_tell_rows_from_columns_in_a_square_table(tmp_path, t, count):
    y = decays(count, t)
    frame = pd.DataFrame(y, wells(y), named(t))
    for text in (frame.to_csv(), frame.T.to_csv()):
        np.testing.assert_array_equal(examples(saved(tmp_path, text), t), y)


def test_a_square_table_without_points_is_never_read_silently(tmp_path, caplog):
    t = np.arange(24.0) ** 1.5
    frame = pd.DataFrame(decays(24, t))
    path = saved(tmp_path, frame.to_csv(header=False, index=False))
    np.testing.assert_array_equal(examples(path, t), frame)
    assert "each row is read as a curve" in caplog.text
    with pytest.raises(StudyError, match="may be a row or a column"):
        examples(saved(tmp_path, frame.to_csv()), t)


def test_other_points_than_the_studys_get_a_warning(tmp_path, caplog):
    y = decays(25)
    frame = pd.DataFrame(y, wells(y), named(T**2))
    for text in (frame.to_csv(), frame.T.to_csv(), frame.T.rename_axis("delay").to_csv()):
        caplog.clear()
        np.testing.assert_array_equal(examples(saved(tmp_path, text)), y)
        assert "not those of `at`" in caplog.text


FRAME = pd.DataFrame(decays(25), wells(range(25)), named(T))
HOLED = FRAME.mask(FRAME.iloc[0, 0] == FRAME)
REFUSED = {
    "another order": FRAME.iloc[:, ::-1].to_csv(),
    "another order than": FRAME.T.iloc[::-1].to_csv(),
    "expected 7 numbers a curve": FRAME.iloc[:, 1:].to_csv(),
    "first column counts the rows": FRAME.iloc[:, 1:].reset_index(drop=True).to_csv(),
    "delete any column": FRAME.assign(x=FRAME[0]).to_csv(header=False, index=False),
    "'Mean' seems to sum up": FRAME.T.assign(Mean=FRAME.mean()).to_csv(),
    "line 1: the cell in column 1 is empty": HOLED.to_csv(header=False, index=False),
    "line 2: the cell in column 'A0' is empty": HOLED.T.to_csv(),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_table_that_does_not_fit_is_refused(tmp_path, message):
    with pytest.raises(StudyError, match=rf"curves\.examples: .*y\.csv.*{message}"):
        examples(saved(tmp_path, REFUSED[message]))
