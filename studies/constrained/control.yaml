# Predictive control of three masses with bounded forces: 2 forces in each of 20 periods.
# b follows from the state that is measured, and the controller has time for 15 gradients.
problems:
  - name: three_masses
    quadratic: {A: data/control_A.npy, b: {samples: data/control_b.npy}}
    limits: [-0.5, 0.5]
    starts: {fill: 0}
steps: 15
metric: objective_gap
aggregate: geometric_mean
