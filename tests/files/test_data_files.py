"""Tables and matrices in a study: each is read right, or refused with the place and the cause."""

import csv
import gzip
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import io as scipy_io
from scipy import sparse

import stepsmith
from entries import read_array, read_table, write_csv
from helpers import ROOT
from stepsmith import StudyError

CASES = ROOT / "tests/data/cases"
BANNER = "%%MatrixMarket matrix "


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A case by its name, or a file with this content."""
    folder = tmp_path_factory.mktemp("saved")

    def save(content, name="t.csv"):
        if isinstance(content, str) and content.endswith((".csv", ".mtx")):
            return CASES / content
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return folder / name

    return save


def objective(path, b=None):
    problem = {"least_squares": {"A": str(path), "b": b or {"fill": 0}}, "starts": {"fill": 1}}
    run = stepsmith.load_study({"problems": [problem]}).runs()[0]
    return run.instance.signals(run.start, ("f",))["f"][0]


def parameter(path, **problem):
    problem = problem or {"objective": "a*x^2"}
    problem |= {"parameter_table": str(path), "split": "tune", "starts": [[1]]}
    runs = stepsmith.load_study({"problems": [problem]}).runs()
    return sorted(run.instance.parameters["a"] for run in runs)


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else matrix


@pytest.mark.parametrize(
    ("content", "value"),
    [
        ("fortran_exponent.mtx", 11250.045),
        ("plus_sign.mtx", 5),
        (BANNER + "array real general\n1 2\n0.25+101\n0.25-101", 0.25e101**2 / 2),
        (BANNER + "coordinate real general\n1 1 1\n1 1 0.25-101", 0.25e-101**2 / 2),
        (BANNER + "coordinate real symmetric\n2 2 2\n1 2 1\n\n% note\n2 2 5", 18.5),
        (BANNER + "coordinate real general\n1 1 2\n1 1 1\n1 1 2", 4.5),
        (BANNER + "coordinate real general\n2 2 0", 0),
    ],
)
def test_matrix_market_values(saved, content, value):
    assert objective(saved(content, "m.mtx")) == pytest.approx(value, rel=1e-14, abs=0)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("cut_short.mtx", "calls for 6 entries, but it has 4"),
        ("both_triangles.mtx", "line 5: '1 2 1' is given in both triangles"),
        ("not_integer.mtx", "line 3: '1 1 3.7' holds a fraction"),
        ("extra_field.mtx", "line 3: .* has 4 field"),
        (BANNER + "array real general\n1 1\n1\n2", "calls for 1 entries, but it has 2"),
        (BANNER + "array real general\n2 2\n1 2\n3 4", "line 3: .* has 2 field"),
        (BANNER + "coordinate real general\n2 2 1\n0 1 1", "line 3: .* lies outside"),
        (BANNER + "coordinate real general\n2 2 1\n1.5 1 1", "line 3: .* lies outside"),
        (BANNER + "coordinate real general\n2 2 1\n1 1 1e999", "line 3: .* not finite"),
        (BANNER + "coordinate real general\n2 2 1\n1 1 1.2.3", "line 3"),
        (BANNER + "coordinate real general\n2 2\n1 1 1", "line 2: expected 3 whole"),
        (BANNER + "coordinate pattern general\n2 2 1\n1 1 7", "line 3: .* has 3 field"),
        (BANNER + "coordinate real skew-symmetric\n2 2 1\n1 1 7", "diagonal"),
        (BANNER + "coordinate real symmetric\n2 3 1\n1 1 7", "must be square"),
        (BANNER + "coordinate complex general\n1 1 1\n1 1 7 1", "of real numbers"),
        (BANNER + "coordinate real general\n", "no size line"),
    ],
)
def test_faulty_matrix_market_files(saved, content, message):
    with pytest.raises(StudyError, match=rf"least_squares.A: .*mtx.*{message}"):
        objective(saved(content, "m.mtx"))


def test_the_shape_tells_column_numbers_from_data(saved):
    path = CASES / "numbered_header.csv"
    assert (objective(path, [0, 0]), objective(path, [0, 0, 0])) == (5, 5.5)
    assert objective(saved("3,0\n0,1"), str(saved("0\n3\n0", "b.csv"))) == 0.5
    with pytest.raises(StudyError, match="line 1: 0, 1 may be a header"):
        objective(path)


@pytest.mark.parametrize(
    "title", ["Survey,2025", "2025", "Survey of 2025, north", "Pipes,,", "a,b,c"]
)
def test_a_matrix_may_have_a_title(saved, title):
    assert objective(saved(title + "\n3,0,0\n0,1,0\n")) == 5


@pytest.mark.parametrize("row", ["1O,5,1", "n/a,2025,", "NA,,", "5,,", "north,,\na,,", "#REF!,1,1"])
def test_a_broken_first_row_of_a_matrix_is_no_title(saved, row):
    with pytest.raises(StudyError, match=r"line \d"):
        objective(saved("a,b,c\n" + row + "\n3,0,0\n0,1,0\n"))


@pytest.mark.parametrize(
    "content",
    [
        "dated_title.csv",
        "unused_twins.csv",
        "Run,3\nOperator,Ann; Bo\n\npipe,a\nnorth,10\nsouth,20\neast,60",
        "a,x,x1,2025,,sin,a b,A\n" + "".join(f"{a},1,2,3,4,5,6,7\n" for a in (10, 20, 60)),
        "a,note\n10,x;y\n20,x;y\n60,x;y",
        "v;a\n1.2;10,0\n1.3;20,0\n1.4;60,0",
        'pipe,a\n"# 1",10\n"# 2",20\n#3,60',
        "pipe,a\n# 1,10\n# 2,20\n# 3,60",
        "a,b\n10,1\n# 15,1\n20,1\n60,1",
        "case,a\nmin,10\naverage,20\nmax,60",
        "condenser,a\ntotal,10\npartial,20\ntotal,60",
    ],
)
def test_parameter_tables(saved, content):
    assert parameter(saved(content)) == [10, 20, 60]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("total_row.csv", "line 5: the row 'Total,90'"),
        ("ditto_marks.csv", "line 3: a quote"),
        ("hash_labels.csv", "line 2: this may be a comment, or a row"),
        ("pipe,a\nGrand total:,91\nn,10\ns,20\ne,60", "line 2: the row"),
        ("pipe,a\nn,10\ns,20\nWest total,30\ne,60", "line 4: the row"),
        ("pipe,a\nn,10\ns,20\ne,61\nMean,30.3", "line 5: the row"),
        ("pipe,a\nn,10\ns,20\n,30", "line 4: the row"),
        ("a\n10\n20\n60\n90", "line 5: the row"),
        ('a,size\n10,"5\n20,6\n60,7', "line 2: a quote .* never closes"),
        ('a,"size\n10,5"\n20,6\n60,7', "line 1: a quote"),
        ('pipe,a\nn,10\n",20\n",60', "line 3: a quote"),
        ("pipe,a\nnorth,\nsouth,20\neast,60", "line 2: the cell in column 'a' is empty"),
        ("pipe,a,b\nnorth,,\nsouth,20,1", "line 2: the cell in column 'a' is empty"),
        ("pipe,a\nnorth,unknown\nsouth,20", "line 2: 'unknown'"),
        ('a\n""\n20\n60', "line 2: the cell in column 'a' is empty"),
        ("a\n10\n#N/A\n60", "line 3: '#N/A'"),
        ("10,1\na,b\n20,2", "line 1: this row stands above the header"),
        ("pipe,a\n# 1,10\n2,20", "line 2: this may be a comment"),
        ("a\n" + "1" * 100_000 + "x\n1", "line 2: '111"),
        (",a\n,10\n# 1,20", "line 3: this may be a comment"),
        ("a,note\n10,5,\n20,5,", "line 2: more cells than the header"),
        ("a,a\n10,20", "twice"),
    ],
    ids=lambda value: value[:30],
)
def test_no_row_is_lost_or_gained(saved, content, message):
    with pytest.raises(StudyError, match=f"parameter_table: .*csv.*{message}"):
        parameter(saved(content))


@pytest.mark.parametrize("content", ["a,b\n,\n20,1", "a\n\n20", "a\n# 10\n20", "\nn,10\np,a\ns,20"])
def test_a_row_that_is_left_out_gets_a_warning(saved, caplog, content):
    assert parameter(saved(content)) == [20]
    assert "line 2: " in caplog.text


def test_a_python_function_gets_the_columns_that_it_takes(saved):
    code = saved(
        "def named(x, a): return x @ x, 2*x\ndef anything(x, **_): return named(x, 1)", "code.py"
    )
    table = saved("pipe,id,A\nn,1,10\ns,2,20")
    assert parameter(table, python=f"{code}:named") == [10, 20]
    assert parameter(saved("pipe,a\nn,10\ns,20"), python=f"{code}:anything") == [10, 20]


numbers = st.integers(-3000, 3000).map(float) | st.floats(-1e200, 1e200, allow_subnormal=False)
matrices = arrays(float, st.tuples(st.integers(1, 4), st.integers(1, 4)), elements=numbers)
texts = st.text('nq 1"#,;|\n=', max_size=5) | st.sampled_from(["2025", "x1", "# 1", '"', "note"])


@st.composite
def tables(draw):
    """The columns a0, a1, ... among unused ones; and whether the file is beyond doubt."""
    values, delimiter = draw(matrices), draw(st.sampled_from(",;\t|"))
    mark = draw(st.sampled_from(".,"))
    style = draw(st.sampled_from(["{!r}", "{:.17e}", "{:+.17E}", "{:.17g}"]))
    rows = [[f"a{i}" for i in range(values.shape[1])]]
    rows += [[style.format(v).replace(".", mark) for v in row] for row in values.tolist()]
    extras = draw(st.lists(st.integers(0, values.shape[1]), max_size=2))
    for place in extras:
        for row in rows:
            row.insert(place, draw(texts))
    title = draw(st.sampled_from([[], [["Survey", "2025"]], [["Pipes"], []], [["# by Ann"]]]))
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    end = draw(st.sampled_from(["\n", "\r\n"]))
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=delimiter, quoting=quoting, lineterminator=end).writerows(
        title + rows
    )
    text = buffer.getvalue()
    cells = "".join(map("".join, rows))
    if not {delimiter, "\n"} & set(cells) and draw(st.booleans()):  # a program that never quotes
        text = end.join(map(delimiter.join, rows))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
    return values, text.encode(encoding), not extras and mark == "."


@settings(max_examples=400)
@given(tables())
def test_a_table_in_any_dialect_reads_back_equal_or_is_refused(saved, table):
    values, content, is_plain = table
    names = [f"a{i}" for i in range(values.shape[1])]
    try:
        read = read_table(saved(content), None, names)
        found = read.numbers([*map(read.find, names)])
    except StudyError as error:
        assert not is_plain or "sum up" in str(error) or "thousands mark;" in str(error)
    else:
        np.testing.assert_array_equal(found, values)


@given(matrices, st.sampled_from([",", ";", "\t", " "]), st.sampled_from(["", "Run of 2025"]))
def test_what_numpy_saves_reads_back_equal(saved, values, delimiter, header):
    path = saved("")
    np.savetxt(path, values, delimiter=delimiter, header=header)
    np.testing.assert_array_equal(read_array(path, None), values)


@settings(max_examples=150)
@given(matrices, st.sampled_from([0, 1, -1]), st.booleans(), st.data())
def test_matrix_market_in_any_dialect(saved, values, mirror, is_sparse, data):
    if mirror:
        lower = np.tril(values[: min(values.shape), : min(values.shape)], -1)
        values = lower + mirror * lower.T + (mirror > 0) * np.eye(len(lower))
    buffer, symmetry = io.BytesIO(), ["general", "symmetric", "skew-symmetric"][mirror]
    written = sparse.coo_array(values) if is_sparse else values
    scipy_io.mmwrite(buffer, written, symmetry=symmetry, precision=17)
    banner, *lines = buffer.getvalue().decode().splitlines()
    letter, space = (
        data.draw(st.sampled_from("eEdD")),
        data.draw(st.sampled_from([" ", "\t", " +"])),
    )
    lines = [line.replace("e", letter).replace(" ", space).replace("+-", "-") for line in lines]
    content = data.draw(st.sampled_from(["\n", "\r\n", " \n\n"])).join([banner, *lines]).encode()
    path = saved(gzip.compress(content) if data.draw(st.booleans()) else content, "m.mtx.gz")
    np.testing.assert_array_equal(dense(read_array(path, None)), values)
    for faulty in (lines[:-1], [*lines, lines[-1]], [*lines[:-1], lines[-1] + " 1"]):
        with pytest.raises(StudyError):
            read_array(saved("\n".join([banner, *faulty]), "m.mtx"), None)


@settings(max_examples=300)
@given(st.text('a1.,;"# \n-', max_size=25), st.sampled_from([(), ("a",)]))
def test_any_text_is_a_table_or_gets_one_line(saved, text, names):
    try:
        assert np.isfinite(read_table(saved(text), None, names).numbers()).all()
    except StudyError as error:
        assert "\n" not in str(error)


@given(st.text("=+-@'\",;\t\r\n <b>*/a", min_size=1, max_size=8))
def test_a_name_stays_one_cell_of_text(saved, name):
    write_csv(saved(""), [{"name": name, "score": 1}], ["name", "score"])
    with saved("", "other").with_name("t.csv").open(newline="") as stream:
        _, (cell, score) = csv.reader(stream)
    assert (cell in (name, "'" + name), score) == (True, "1")
    assert not cell.lstrip().startswith(("=", "+", "-", "@"))
