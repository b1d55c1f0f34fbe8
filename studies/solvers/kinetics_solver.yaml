# Fitting a Langmuir-Hinshelwood rate law to simulated measurements, 20 at a time. The variables
# are the log of the rate constant, a scaled activation energy and the log of the adsorption constant.
task: minimize
problems:
  - name: rate_law
    fit:
      table: ../data/kinetics.csv
      model: exp(x1 - 10*x2*(350/T - 1)) * C / (1 + exp(x3)*C)
      response: rate
    rows: 20
    starts: {uniform: [0, 1]}
tolerance: 1e-6
goal: {kind: solver}
