import numpy as np
import pytest

from entries import read_array, read_table, write_csv
from stepsmith import StudyError

CLEAN = "T,rate\n1.5,-2\n0.25,1e-3\n300,4.125\n"
EXPECTED = [[1.5, -2], [0.25, 1e-3], [300, 4.125]]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
VARIANTS = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "Windows-1252 title": ("Données à 25 °C\n" + CLEAN).encode("cp1252"),
    "comments": CLEAN.replace("300", "# repeated\n300").encode(),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "semicolons and decimal commas": SEMICOLONS.encode(),
    "declared delimiter": ("sep=;\n" + SEMICOLONS).encode(),
    "quoted decimal commas": b'T,rate\n"1,5",-2\n"0,25",1e-3\n300,"4,125"\n',
    "padded title": ("Run 12, by hand;\n;\n" + SEMICOLONS).encode(),
    "empty rows": CLEAN.replace("\n", "\n\n,\n").encode(),
    "trailing delimiters": CLEAN.replace("\n", ",,\n").encode(),
    "letter case and spaces": CLEAN.replace("T,rate", " t , RATE").encode(),
    "Unicode minus": CLEAN.replace("-", "−").encode(),
    "spaces between cells": CLEAN.replace(",", "   ").encode(),
    "a year in the title": ("Survey,2025\n" + CLEAN).encode(),
    "a year for a title": ("2025\n" + CLEAN).encode(),
    "a date in the title": ("Saved;03.02.2025\n" + SEMICOLONS).encode(),
    "NumPy's header": ("# " + CLEAN).encode(),
    "NumPy's header and spaces": ("# " + CLEAN.replace(",", " ")).encode(),
    "years for names": b"T,rate,2024\n1.5,-2,1\n0.25,1e-3,2\n300,4.125,4\n",
    "units": CLEAN.replace("rate", "rate\n[K],(1/s)").encode(),
    "bare units": CLEAN.replace("rate", "rate\n°C,1/s").encode(),
    "compound units": CLEAN.replace("rate", "rate\nkg/m³,µmol L⁻¹ min-1").encode(),
    "1 for no unit": CLEAN.replace("rate", "rate\nK,[1]").encode(),
    "one unit": CLEAN.replace("rate", "rate\n,%").encode(),
    "a dash for no unit": SEMICOLONS.replace("rate", "rate\nK;-").encode(),
    "dashes for units": CLEAN.replace("rate", "rate\n-,-").encode(),
    "a code fence": f"```csv\n{CLEAN}```\n".encode(),
    "a repeated header": CLEAN.replace("300", "T,rate\n300").encode(),
    "a quote in a comment": CLEAN.replace("300", '# a 5" pipe\n300').encode(),
    "a note on two lines": b'T,rate,note\n1.5,-2,"a\n# b, c"\n0.25,1e-3,5"\n300,4.125,\n',
    "labels that begin with #": b"#,T,rate\n#1,1.5,-2\n#2,0.25,1e-3\n#3,300,4.125\n",
    "Fortran's exponents": CLEAN.replace("1e-3", "0.1D-02").encode(),
    "a column of text": b"id,T,rate\nA,1.5,-2\n,0.25,1e-3\nC,300,4.125\n",
}


def columns(path, decimal=None, names=("T", "rate")):
    table = read_table(path, decimal, names)
    return table.numbers([table.find("T"), table.find("rate")]).tolist()


@pytest.mark.parametrize("names", [(), ("T", "rate")], ids=["any names", "known names"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_tables_as_people_save_them(tmp_path, variant, names):
    (tmp_path / "t.csv").write_bytes(VARIANTS[variant])
    assert columns(tmp_path / "t.csv", names=names) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("0.25,", "0.25,1,"), "line 3: 3 cell"),
        (CLEAN.replace("0.25,1e-3", "0.25"), "line 3: 1 cell"),
        (CLEAN.replace("0.25", ""), "line 3: the cell in column 'T' is empty"),
        (CLEAN.replace("0.25", "n/a"), "line 3: 'n/a' in column 'T'"),
        (CLEAN.replace("0.25", "#DIV/0!"), "line 3: '#DIV/0!'"),
        (CLEAN.replace("0.25", "10³"), "line 3: '10"),
        (CLEAN.replace("1.5,-2", "5%,#REF!"), "line 2"),
        (CLEAN.replace("0.25", "nan"), "line 3: 'nan'"),
        (CLEAN.replace("1.5,-2", "n/a,n/a"), "line 2"),
        (CLEAN.replace("300", '"1,30.5"'), "line 4: '1,30.5'"),
        (CLEAN.replace("300", '"1.300,5"'), "line 4: '1.300,5'"),
        (CLEAN.replace("300", "1,300.5"), "line 4: 3 cell"),
        (CLEAN.replace("300", "12 34"), "line 4: '12 34'"),
        (CLEAN.replace("300", '"0,300"'), "line 4: '0,300'"),
        ('T,rate\n"1,300",2\n', "line 2: '1,300' may hold a decimal mark or"),
        ("T;rate;host\n1.234;2;10.100.200\n", "line 2: '1.234' may hold a decimal mark or"),
        ('T,rate\n"1,300",2.500\n', "line 2: '1,300' may hold a decimal mark or"),
        ('T,rate,version\n"1,300",2,1.5\n', "line 2: '1,300' may hold a decimal mark or"),
        (CLEAN.replace("1.5,-2", "(1),(1)"), "line 2: "),
        (CLEAN.replace("rate", "rate\nK,1"), "line 2: this row may hold units or data"),
        (CLEAN.replace("rate", "rate\nK,N/A"), "line 2: 'K'"),
        (CLEAN.replace("1.5,-2", "unknown,unknown"), "line 2: 'unknown'"),
        (CLEAN.replace("0.25,1e-3", "K,1/s"), "line 3: 'K'"),
        (CLEAN.replace(".", ","), "line "),
        (
            "T;rate\n1,234;5\n2,500;6\n",
            "line 2: '1,234' may hold a decimal mark or a thousands mark",
        ),
        ("T;rate\n1.234;0,5\n", "line 2: '1.234'"),
        (CLEAN.replace("rate", "T"), "twice"),
        (CLEAN.replace("rate", "rates"), "did you mean 'rates'"),
        ("", "no rows"),
    ],
)
def test_faults_name_the_line(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(StudyError, match=f"t.csv.*{message}"):
        columns(tmp_path / "t.csv")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('T,rate\n"1,300.87",2\n"-2,500","1,234,567"', [[1300.87, 2], [-2500, 1234567]]),
        ("T;rate\n2.500;1,234\n1.300,87;2", [[2500, 1.234], [1300.87, 2]]),
        ('T,rate\n2.500,1\n"1.300,87",2', [[2500, 1], [1300.87, 2]]),
        ("T;rate\n1 300,87;1,234\n2 500;2", [[1300.87, 1.234], [2500, 2]]),
        ("T\trate\n1\u202f300,87\t-1\u00a0000", [[1300.87, -1000]]),
        ("T;rate\n1'300.87;1\u2019000", [[1300.87, 1000]]),
        ('T,rate\n"1,30,000.5",2', [[130000.5, 2]]),
        ('T,rate\n"1,300",2.5', [[1300, 2.5]]),
        ("T;rate\n1.300;1.000.000", [[1300, 1e6]]),
        ("T;rate;cost\n1.300;2;1.000,50", [[1300, 2]]),
    ],
)
def test_thousands_marks(tmp_path, text, expected):
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    assert columns(tmp_path / "t.csv") == expected


@pytest.mark.parametrize("cell", ['"1,300.87"', "1,300.87", "1.300,87", "1 300,87"])
def test_thousands_marks_in_a_lone_column(tmp_path, cell):
    (tmp_path / "t.csv").write_text(f"T\nK\n{cell}\n950\n")
    assert read_table(tmp_path / "t.csv", None, ["T"]).numbers().tolist() == [[1300.87], [950]]


def test_spaces_that_may_part_cells_are_no_thousands_marks(tmp_path):
    (tmp_path / "t.csv").write_text("1 300,87\n5 400,5\n")
    with pytest.raises(StudyError, match=r"line 1: .* the commas or the spaces"):
        read_array(tmp_path / "t.csv", None)


def test_a_unit_that_is_also_a_name_does_not_move_the_header(tmp_path):
    (tmp_path / "t.csv").write_text("L,m\nm,kg\n1,20\n2,50\n")
    table = read_table(tmp_path / "t.csv", None, ["m"])
    assert table.numbers([table.find("m")]).tolist() == [[20], [50]]


def test_unknown_units_are_left_out_with_a_warning(tmp_path, caplog):
    (tmp_path / "t.csv").write_text(CLEAN.replace("rate", "rate\nRankine,furlongs"))
    assert columns(tmp_path / "t.csv") == EXPECTED
    assert "line 2: this row is left out, as units" in caplog.text


def test_the_decimal_setting_settles_it(tmp_path):
    (tmp_path / "t.csv").write_text("T;rate\n1,234;5\n")
    assert columns(tmp_path / "t.csv", ",") == [[1.234, 5]]


@pytest.mark.parametrize("text", [",a,b\n0,1.5,2\n1,3,4\n", "0,1\n1.5,2\n3,4\n"])
def test_row_and_column_numbers_are_not_taken_for_data(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(StudyError, match="delete"):
        read_array(tmp_path / "t.csv", None)


def test_pickles_and_decimal_commas_in_matrix_files_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}]), allow_pickle=True)
    (tmp_path / "a.mtx").write_text(
        "%%MatrixMarket matrix coordinate real general\n1 1 1\n1 1 1,5\n"
    )
    with pytest.raises(StudyError, match="not an NPY file of numbers"):
        read_array(tmp_path / "a.npy", None)
    with pytest.raises(StudyError, match="line 3"):
        read_array(tmp_path / "a.mtx", None)


def test_written_cells_are_never_spreadsheet_formulas(tmp_path):
    write_csv(
        tmp_path / "o.csv",
        [{"rule": "-0.5*g", "note": "=1+1", "score": -1.5}],
        ["rule", "note", "score"],
    )
    assert (tmp_path / "o.csv").read_text().splitlines()[1] == "(-0.5*g),'=1+1,-1.5"
