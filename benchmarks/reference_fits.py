"""Fit NIST's nonlinear regression problems and OSIPI's voxels with curve_fit, and no study.

python -m benchmarks reference_fits [DATA]

DATA has the folder nist/, with the 27 .dat files of NIST's Statistical Reference Datasets, and
osipi/, with t1_prostate_data.csv and dce_DRO_data_extended_tofts.csv from OSIPI's code collection.
A quick run needs neither, and fits one problem that it writes in NIST's format.
"""

import re
from pathlib import Path

import numpy as np
import pandas as pd

import stepsmith
from harness import QUICK, header, launch, options, row, share

MADE_UP = """Model: 2 Parameters (b1 and b2)

    y = b1*exp[-b2*x] + e

  b1 =  1  3    4.0  0
  b2 =  1  0.5  0.69314718056  0
Data:   y   x
  4 0
  2 1
  1 2
  0.5 3
"""


def certified_digits(text: str) -> list[tuple[float, float]]:
    """Return the correct digits of the unknowns and of their errors, from each start."""
    equation = re.search(r"\n\s*(log\[y\]|y) +=(.*?)\+ +e\s*\n", text, re.DOTALL)
    formula = " ".join(equation[2].replace("[", "(").replace("]", ")").split())
    rows = re.findall(r"\n\s*(b\d) *= *(\S+) +(\S+) +(\S+) +(\S+)", text)
    names, (*starts, certified, errors) = (
        [each[0] for each in rows],
        np.array(rows).T[1:].astype(float),
    )
    heading, *lines = text.rsplit("Data:", 1)[1].strip().splitlines()
    columns = dict(zip(heading.split(), np.loadtxt(lines).T, strict=True))
    y = columns.pop("y")
    digits = []
    for start in starts:
        p0 = dict(zip(names, start, strict=True))
        found = stepsmith.curve_fit(
            formula, columns, y if equation[1] == "y" else np.log(y), p0, tolerance=1e-11
        )
        misses = found.x / certified - 1, (found.errors - errors) / (errors + 1e-300)
        own = [-np.log10(np.abs(each).max() + 1e-12) for each in misses]
        digits.append((own[0] if found.status == 0 else 0, own[1]))
    return digits


def nist(texts: dict[str, str]) -> None:
    digits = {name: certified_digits(text) for name, text in texts.items()}
    header(
        "start",
        "reach five digits",
        "fewest digits of those",
        "the others",
        "errors to three digits",
    )
    for index, start in enumerate(("far", "near")):
        own = {name: each[index] for name, each in digits.items()}
        passed = [x for x, _ in own.values() if x >= 5]
        missed = ", ".join(name for name, (x, _) in own.items() if not x >= 5) or "-"
        errors = share(each >= 3 for _, each in own.values())
        row(start, f"{len(passed)} of {len(own)}", f"{min(passed):.1f}", missed, errors)


def series(column: pd.Series) -> np.ndarray:
    return np.array([each.split() for each in column], float)


def osipi(folder: Path) -> None:
    header("OSIPI's data", "voxels within its tolerance", "largest error, as a share of that")

    def signal(angle, S0, T1, TR, B1):
        a, E = np.deg2rad(angle) * B1 / 100, np.exp(-TR / T1)
        return S0 * np.sin(a) * (1 - E) / (1 - E * np.cos(a))

    table = pd.read_csv(folder / "t1_prostate_data.csv", skipinitialspace=True)
    known = {"TR": series(table["TR"]), "B1": table["B1"]}
    found = stepsmith.curve_fit(
        signal, series(table["FA"]), series(table["s"]), [1e7, 1000], known=known
    )
    # OSIPI allows 0.05/s and 5% in the rate 1/T1.
    rate, reference = 1000 / found["T1"], 1000 / table["T1 nonlinear B1cor"]
    misses = np.abs(rate - reference) / (0.05 + 0.05 * reference)
    row("T1 in the prostate", share(misses < 1), f"{misses.max():.2g}")

    def tofts(t, Ktrans, ve, vp, ca):
        rate, spacing = Ktrans / 60, t[1] - t[0]
        kernel = np.exp(-rate * t / ve)
        trapezoids = stepsmith.convolve(ca, kernel) - 0.5 * ca
        return vp * ca + rate * spacing * trapezoids

    table = pd.read_csv(folder / "dce_DRO_data_extended_tofts.csv")
    t, ca, c = (series(table[name]) for name in ("t", "ca", "C"))
    bounds = [0, 0.01, 0], [5, 1, 1]
    found = stepsmith.curve_fit(tofts, t[0], c, [0.3, 0.3, 0.05], bounds=bounds, known={"ca": ca})
    allowed = np.c_[0.005 + 0.1 * table["Ktrans"], np.tile([0.05, 0.025], (len(table), 1))]
    misses = (np.abs(found.x - table[["Ktrans", "ve", "vp"]].to_numpy()) / allowed).max(axis=1)
    row("the extended Tofts model", share(misses < 1), f"{misses.max():.2g}")


def main(data: Path) -> None:
    if QUICK:
        nist({"made up": MADE_UP})
    elif not (data / "nist").is_dir():
        raise SystemExit(f"{data} has no folder nist/; --help says what it needs")
    else:
        nist({path.stem: path.read_text() for path in sorted((data / "nist").glob("*.dat"))})
        osipi(data / "osipi")


if __name__ == "__main__":
    parser = options()
    parser.add_argument("data", nargs="?", type=Path, default=Path("data"))
    launch(main, parser)
