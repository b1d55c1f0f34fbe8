# Least squares with one matrix and many right-hand sides. A'A has condition number 1,111.
task: minimize
problems:
  - name: ill_conditioned
    least_squares: {A: data/ill_conditioned.csv, b: {normal: [0, 1]}}
    starts: {fill: 0}
instances: {tune: 12, select: 32, test: 100}
steps: 40
metric: gradient_l2
aggregate: geometric_mean
grammar:
  depth: 4
  operators: ["+", "-", "*", "/", sqrt, abs, dot, norm]
  operands: [g, dx, dg, k, c]
  max_size: 25
  vanish: true
search: {guesses: [classical], initial: 20, iterations: 300, batch: 4, block: 100}
minlp: {solvers: []}
