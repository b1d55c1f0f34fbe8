# The principal branch of Lambert's W function, over six decades.
task: root
problems:
  - equations: [w*exp(w) = z]
    unknowns: [w]
    parameters:
      z: {log_uniform: [1e-3, 1e3]}
    starts: [[log(1 + z)]]
goal: {kind: kernel, max_error: 1e-8}
