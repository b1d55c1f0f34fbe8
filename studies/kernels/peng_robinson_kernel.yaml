# The gas root of the Peng-Robinson equation of state: the compressibility factor Z from the
# dimensionless attraction A and covolume B.
task: root
problems:
  - equations: [Z^3 - (1 - B)*Z^2 + (A - 3*B^2 - 2*B)*Z - (A*B - B^2 - B^3)]
    unknowns: [Z]
    parameters:
      A: {uniform: [0, 0.22]}
      B: {uniform: [0, 0.08]}
    starts: [[1]]              # the ideal gas
goal: {kind: kernel, max_error: 1e-8}
