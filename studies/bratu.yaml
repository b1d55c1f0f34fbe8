# The 2-D Bratu problem, -laplace(u) = lam*exp(u), on a 100 by 100 grid: 10,000 unknowns.
# Its energy is minimised from rough starts. Tuning one form takes seconds.
task: minimize
problems:
  - name: bratu
    quadratic: {A: data/laplacian.mtx.gz, plus: -lam*exp(x)/101^2}
    parameters:
      lam: {uniform: [1, 6]}
    starts: {uniform: [0, 1]}
instances: {tune: 2, select: 4, test: 16}
steps: 30
metric: gradient_l2
aggregate: geometric_mean
bounds: {x: [-20, 20]}
grammar:
  depth: 4
  operators: ["+", "-", "*", "/", sqrt, abs, dot, norm]
  operands: [g, dx, dg, k, c]
  max_size: 25
  vanish: true
search: {guesses: [classical], initial: 8, iterations: 100, batch: 2, block: 50}
baselines: {max_steps: 200}
minlp: {solvers: []}
