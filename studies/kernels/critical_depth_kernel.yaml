# The critical depth y of a trapezoidal channel, in bed widths b. m is the banks' slope, and q is
# the discharge over sqrt(g*b^5).
# Held out: written after the search was final.
task: root
problems:
  - equations: [(y*(1 + m*y))^3/(1 + 2*m*y) = q^2]
    unknowns: [y]
    parameters:
      m: {uniform: [0, 3]}
      q: {log_uniform: [0.01, 10]}
    starts: [[q^(2/3)]]        # a rectangular channel's
goal: {kind: kernel, max_error: 1e-8}
