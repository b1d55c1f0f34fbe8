"""Writes the data files of the example studies. Run it from anywhere."""

import gzip
import io
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import io as scipy_io
from scipy import sparse
from sklearn.datasets import load_breast_cancer

HERE = Path(__file__).parent
rng = np.random.RandomState(0)

# Singular values from 1 down to 0.03 along random axes, so that rescaling the columns cannot help.
left, right = np.linalg.qr(rng.normal(size=(80, 40)))[0], np.linalg.qr(rng.normal(size=(40, 40)))[0]
np.savetxt(HERE / "ill_conditioned.csv", left * np.geomspace(1, 0.03, 40) @ right, "%.6f", ",")

cancer = load_breast_cancer(as_frame=True).frame
cancer.rename(columns={"target": "benign"}).to_csv(HERE / "breast_cancer.csv", index=False)

# Simulated Langmuir-Hinshelwood rates, with 5% noise.
temperature, concentration = rng.uniform(320, 380, 200), rng.uniform(0.1, 3, 200)
rate = 2 * np.exp(-4000 * (1 / temperature - 1 / 350)) * concentration / (1 + 1.5 * concentration)
measured = {"T": temperature, "C": concentration, "rate": rate * rng.normal(1, 0.05, 200)}
pd.DataFrame(measured).to_csv(HERE / "kinetics.csv", index=False, float_format="%.4f")

# The five-point Laplacian on a 100 by 100 grid, times the squared grid spacing.
line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(100, 100))
buffer = io.BytesIO()
scipy_io.mmwrite(buffer, sparse.kronsum(line, line), symmetry="symmetric")
(HERE / "laplacian.mtx.gz").write_bytes(gzip.compress(buffer.getvalue(), mtime=0))
