problems:
  - python: model.py:valley
    parameters: {a: {uniform: [2, 4]}}
    starts: [[1, 2]]
instances: {tune: 2, select: 2, test: 4}
steps: 3
grammar: {operands: [g, dx, c]}
search: {method: random, initial: 3, iterations: 2, shards: 1}
tuner: {samples: 60}
baselines: {max_steps: 10}
minlp: {solvers: []}
plots: {dpi: 30}
