# Logistic regression on the Breast Cancer Wisconsin (Diagnostic) data of Wolberg, Mangasarian,
# Street and Street (UCI Machine Learning Repository, CC BY 4.0), as scikit-learn ships it.
# Each instance is 100 rows with a penalty of its own. Tuning, selection and test share no row.
task: minimize
problems:
  - name: breast_cancer
    logistic:
      table: ../data/breast_cancer.csv
      response: benign
      standardize: true
      intercept: true
      ridge: penalty
    parameters:
      penalty: {log_uniform: [0.001, 0.1]}
    rows: 100
    starts: {fill: 0}
tolerance: 1e-6
goal: {kind: solver}
