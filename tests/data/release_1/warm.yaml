problems:
  - least_squares: {A: A.csv, b: {normal: [0, 1]}}
    starts: {fill: 0}
instances: {tune: 30, select: 2, test: 2}
steps: 100
tolerance: 1e-14
grammar: {operands: [g, dx, k, c]}
search: {method: evolution, guesses: [c*g, c*g + c*dx], initial: 3, iterations: 4, shards: 1}
tuner: {samples: 200}
baselines: {max_steps: 10}
minlp: {solvers: []}
plots: {dpi: 30}
