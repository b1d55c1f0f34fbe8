# EM for a mixture of two Poisson distributions. The unknowns are the first one's weight and the
# two means. Each instance is a new sample of 2,000 counts. The solver is told what a user could
# see in the data, roughly their mean and their variance over it, and nothing of the true mixture.
task: fixed_point
problems:
  - name: poisson_mixture
    python: poisson_em.py:em_step
    parameters:
      mean: {uniform: [2, 3.5]}
      dispersion: {uniform: [1.3, 1.8]}
    starts: [[0.5, mean/2, 3*mean/2]]
tolerance: 1e-8
goal: {kind: solver}
