# Tomography: an image of 9 by 9 pixels between 0 and 1, from noisy projections at six angles.
problems:
  - name: slices
    least_squares: {A: data/tomography_A.npy, b: {samples: data/tomography_b.npy}}
    limits: [0, 1]
    starts: {fill: 0}
steps: 15
metric: objective_gap
aggregate: geometric_mean
