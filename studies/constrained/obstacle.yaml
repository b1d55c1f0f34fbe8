# An obstacle problem: a membrane of 10 by 10 points under a varying load, above a floor.
problems:
  - name: membrane
    quadratic: {A: data/obstacle_A.npy, b: {samples: data/obstacle_b.npy}}
    limits: [-0.5, inf]
    starts: {fill: 0}
steps: 15
metric: objective_gap
aggregate: geometric_mean
