# A metric with no closed form: the calls that a solver with a line search needs, when the rule
# proposes its steps. See line_search.py.
task: minimize
problems:
  - name: soft_valley
    objective: sqrt(1 + (x1 - a)^2) + b*(x2 - x1)^2 + (x3 - x2)^2
    parameters:
      a: {uniform: [-2, 2]}
      b: {log_uniform: [2, 10]}
    starts: {normal: [0, 2]}
instances: {tune: 4, select: 24, test: 64}
metric: {python: line_search.py:calls_to_converge}
steps: 20  # only for the search's estimates: the metric decides when to stop
aggregate: geometric_mean
grammar:
  depth: 4
  operators: ["+", "-", "*", "/", sqrt, abs, dot, norm]
  operands: [g, dx, dg, k, c]
  max_size: 19
  vanish: true
search: {guesses: [classical], initial: 8, iterations: 32, batch: 2}
minlp: {solvers: []}
