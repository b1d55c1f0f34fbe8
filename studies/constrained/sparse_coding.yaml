# The lasso with one dictionary of 100 atoms, for many signals of 50 numbers.
problems:
  - name: lasso
    least_squares: {A: data/sparse_coding_A.npy, b: {samples: data/sparse_coding_b.npy}}
    l1: 0.05
    starts: {fill: 0}
steps: 15
metric: objective_gap
aggregate: geometric_mean
