# Fitting a Langmuir-Hinshelwood rate law to simulated measurements, 20 at a time. The variables
# are the log of the rate constant, a scaled activation energy and the log of the adsorption constant.
task: minimize
problems:
  - name: rate_law
    fit:
      table: data/kinetics.csv
      model: exp(x1 - 10*x2*(350/T - 1)) * C / (1 + exp(x3)*C)
      response: rate
    rows: 20
    starts: {uniform: [0, 1]}
instances: {tune: 64, select: 64, test: 100}
steps: 20
metric: gradient_l2
aggregate: geometric_mean
bounds: {x: [-3, 3]}  # further out the model is flat, and a small gradient would be no fit
grammar:
  depth: 4
  operators: ["+", "-", "*", "/", sqrt, abs, dot, norm]
  operands: [g, dx, dg, k, h, c]
  max_size: 25
  vanish: true
search: {guesses: [classical], initial: 20, iterations: 300, batch: 4, block: 100}
minlp: {solvers: []}
