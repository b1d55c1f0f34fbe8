# A Stepsmith study: one model, to be fitted to each of very many curves.
# Check it with `stepsmith check FILE`; run it with `stepsmith run FILE`.

problems:
  - curves:
      model: A*exp(-t/tau) + base
      at: {t: [0, 1, 2, 4, 8, 16, 32]}   # where every curve is sampled; or a table, points.csv
      # What the curves are like. With real ones, write `examples: curves.npy` for these two keys.
      typical: {A: {uniform: [50, 500]}, tau: {log_uniform: [1, 20]}, base: {uniform: [0, 10]}}
      noise: 3                           # the standard deviation of a point
      limits: {tau: [0.1, 100]}          # optional; write inf for an open end
      # saturation: 4095                 # optional; the level at which your detector clips
    unknowns: [A, tau, base]
    starts: [[200, 5, 0]]                # what you would give curve_fit

goal: {kind: fitter}
