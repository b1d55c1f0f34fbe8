# The 2-D Bratu problem, -laplace(u) = lam*exp(u), on a 100 by 100 grid: 10,000 unknowns.
# Its energy is minimised. Past lam = 6.81 it has no solution.
task: minimize
problems:
  - name: bratu
    quadratic: {A: ../data/laplacian.mtx.gz, plus: -lam*exp(x)/101^2}
    parameters:
      lam: {uniform: [1, 6]}
    starts: {fill: 0}
tolerance: 1e-6
goal: {kind: solver}
