"""cminpack's lmder with the exact Jacobian, as a skilled C user would call it.

It needs Debian's libcminpack-dev. lmder knows no limits, so it is built twice: without them, and
with MINUIT's change of variables, as lmfit does.
"""

import ctypes
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from stepsmith._expressions.nodes import TABLE, replaced, walk
from stepsmith._goals.fitter.algorithm.leaves import column, values_of
from stepsmith._goals.fitter.algorithm.stage import precomputed
from stepsmith._goals.fitter.evidence.opponents import Fits, called
from stepsmith._goals.kernel.algorithm.program import Program, input_symbol
from stepsmith._goals.kernel.export.targets.c_function import CFunction, KernelC

# Whether the Jacobian is worked out with the residuals, and kept until lmder asks for it.
VARIANTS = [(keeps, bounded) for keeps in (0, 1) for bounded in (0, 1)]
DRIVER = """
struct curve { double y[M], kept[N*M]; int keeps, bounded; };

static double outer(int k, double u, double *slope)
{
    const int low = isfinite(lower[k]), high = isfinite(upper[k]);
    if (low && high) {
        *slope = (upper[k] - lower[k])/2*cos(u);
        return lower[k] + (upper[k] - lower[k])/2*(sin(u) + 1);
    }
    const double root = sqrt(u*u + 1);
    *slope = low ? u/root : high ? -u/root : 1;
    return low ? lower[k] - 1 + root : high ? upper[k] + 1 - root : u;
}

static double inner(int k, double x)
{
    const int low = isfinite(lower[k]), high = isfinite(upper[k]);
    if (low && high)
        return asin(2*(x - lower[k])/(upper[k] - lower[k]) - 1);
    const double shifted = low ? x - lower[k] + 1 : upper[k] - x + 1;
    return low || high ? sqrt(shifted*shifted - 1) : x;
}

static int function(void *given, int m, int n, const double *u, double *restrict r,
                    double *restrict jacobian, int rows, int flag)
{
    struct curve *c = given;
    double x[N], slopes[N], f;
    for (int k = 0; k < N; k++)
        x[k] = c->bounded ? outer(k, u[k], slopes + k) : u[k];
    if (flag == 1 && c->keeps)
        for (int i = 0; i < M; i++) { BOTH(c->kept); r[i] = f - c->y[i]; }
    else if (flag == 1)
        for (int i = 0; i < M; i++) r[i] = VALUE - c->y[i];
    else if (c->keeps) /* lmder asks only at the point that it has just accepted */
        memcpy(jacobian, c->kept, sizeof c->kept);
    else
        for (int i = 0; i < M; i++) BOTH(jacobian);
    for (int k = 0; flag == 2 && c->bounded && k < N; k++)
        for (int i = 0; i < M; i++) jacobian[k*M + i] *= slopes[k];
    return 0;
}

int keeps, bounded;

void run(size_t count, const double *y, double *x, double *rss)
{
    struct curve c = {.keeps = keeps, .bounded = bounded};
    double r[M], jacobian[N*M], diag[N], qtf[N], w1[N], w2[N], w3[N], w4[M], slope;
    int order[N], calls, jacobians;
    for (size_t j = 0; j < count; j++, x += N) {
        for (int i = 0; i < M; i++) c.y[i] = y[j*GIVEN + (int)used[i]]*root_weights[i];
        for (int k = 0; k < N; k++) x[k] = bounded ? inner(k, start[k]) : start[k];
        lmder(function, &c, M, N, x, r, jacobian, M, TOLERANCE, TOLERANCE, 0, 100*(N + 1), diag, 1,
              100, 0, &calls, &jacobians, order, qtf, w1, w2, w3, w4);
        for (int k = 0; bounded && k < N; k++) x[k] = outer(k, x[k], &slope);
        rss[j] = 0;
        for (int i = 0; i < M; i++) rss[j] += r[i]*r[i];
    }
}
"""


def weighted(model, roots):
    """Return the model or its slopes times the roots of the weights."""
    is_weighted = (model.root_weights != 1).any()
    return precomputed(each * column(model.root_weights) if is_weighted else each for each in roots)


def source(model, tolerance):
    roots = weighted(model, [model.objective.value, *model.objective.slopes])
    columns = [node for node in walk(roots) if node.op == TABLE]
    leaves = [*model.objective.unknowns, *columns]
    roots = replaced(roots, {leaf: input_symbol(k) for k, leaf in enumerate(leaves)})
    inputs = tuple(f"in{k}" for k in range(len(leaves)))
    value = CFunction(Program(inputs, ("f",), tuple(roots[:1])))
    both = CFunction(Program(inputs, tuple(f"out{k}" for k in range(len(roots))), tuple(roots)))
    arrays = {f"column{k}": values_of(leaf) for k, leaf in enumerate(columns)}
    arguments = ", ".join([*(f"x[{k}]" for k in range(model.size)), *(f"{a}[i]" for a in arrays)])
    arrays |= {"used": model.used, "root_weights": model.root_weights, "start": model.starts[0]}
    arrays |= {"lower": model.curves.lower, "upper": model.curves.upper}
    slopes = ", ".join(f"J + {k}*M + i" for k in range(model.size))
    syntax = KernelC()

    def listed(row):
        return ", ".join(syntax.literal(float(v), "float64") for v in row)

    functions = value.function("value", syntax), both.function("both", syntax)
    return "\n".join(
        [
            *(f"#include <{h}.h>" for h in ("math", "stdint", "string", "cminpack-1/cminpack")),
            f"enum {{ N = {model.size}, M = {model.points} }};",
            f"enum {{ GIVEN = {len(model.curves.weights)} }};",
            f"#define TOLERANCE {tolerance!r}",
            f"#define VALUE value({arguments})",
            f"#define BOTH(J) both({arguments}, &f, {slopes})",
            *(f"static const double {name}[] = {{{listed(row)}}};" for name, row in arrays.items()),
            *syntax.parts.values(),
            *(f"static inline __attribute__((always_inline)) {each}" for each in functions),
            DRIVER,
        ]
    )


class Lmder:
    def __init__(self, model, tolerance, flags):
        self.model = model
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "lmder.c").write_text(source(model, tolerance))
            command = ["cc", *flags, "-fno-math-errno", "-shared", "-fPIC", "lmder.c", "-o", "a.so"]
            subprocess.run([*command, "-lcminpack", "-lm"], cwd=folder, check=True)
            self.library = ctypes.CDLL(str(Path(folder, "a.so")))

    def __call__(self, rows, keeps=1, bounded=0):
        ctypes.c_int.in_dll(self.library, "keeps").value = keeps
        ctypes.c_int.in_dll(self.library, "bounded").value = bounded
        found = Fits(np.empty((len(rows), self.model.size)), np.empty(len(rows)))
        called(self.library.run, rows, *found)
        return found

    def least_rss(self, rows):
        """Return the lesser sum of squares of its two fits, among those within the limits."""
        free, curves = self(rows), self.model.curves
        is_inside = ((free.x >= curves.lower) & (free.x <= curves.upper)).all(axis=1)
        return np.fmin(np.where(is_inside, free.rss, np.inf), self(rows, bounded=1).rss)
