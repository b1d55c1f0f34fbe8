# Kepler's equation for the eccentric anomaly, in two steps from the mean anomaly.
task: root
problems:
  - name: kepler
    equations: [x1 - ecc*sin(x1) - M]
    parameters:
      ecc: {uniform: [0, 0.95]}
      M: {uniform: [0.01, 3.14]}
    starts: [[M]]
instances: {tune: 400, select: 400, test: 1000}
steps: 2
metric: residual_l1
grammar:
  depth: 4
  operators: ["+", "-", "*", "/", sqrt, abs]
  operands: [f, df, d2f, k, c]
  max_size: 25
  vanish: true
search: {guesses: [classical], initial: 20, iterations: 300, batch: 4, block: 100}
minlp: {solvers: []}
