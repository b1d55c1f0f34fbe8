# Non-negative least squares: line spectra of 80 channels, seen through one Gaussian blur.
problems:
  - name: spectra
    least_squares: {A: data/deblurring_A.npy, b: {samples: data/deblurring_b.npy}}
    limits: [0, inf]
    starts: {fill: 0}
steps: 15
metric: objective_gap
aggregate: geometric_mean
