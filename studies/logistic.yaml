# Logistic regression on the Breast Cancer Wisconsin (Diagnostic) data of Wolberg, Mangasarian,
# Street and Street (UCI Machine Learning Repository, CC BY 4.0), as scikit-learn ships it.
# Each instance is 100 rows. Tuning, selection and test draw from separate rows.
task: minimize
problems:
  - name: breast_cancer
    logistic:
      table: data/breast_cancer.csv
      response: benign
      standardize: true
      intercept: true
      ridge: 0.001
    rows: 100
    starts: {fill: 0}
instances: {tune: 64, select: 64, test: 100}
steps: 20
metric: gradient_l2
aggregate: geometric_mean
grammar:
  depth: 4
  operators: ["+", "-", "*", "/", sqrt, abs, dot, norm]
  operands: [g, dx, dg, k, c]
  max_size: 25
  vanish: true
search: {guesses: [classical], initial: 20, iterations: 400, batch: 4, block: 100}
minlp: {solvers: []}
