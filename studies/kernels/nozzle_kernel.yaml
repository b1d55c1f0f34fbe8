# The supersonic Mach number at which a nozzle's area is this many times its throat's.
task: root
problems:
  - equations: [((2 + (gamma - 1)*M^2)/(gamma + 1))^((gamma + 1)/(2*(gamma - 1)))/M = area]
    unknowns: [M]
    parameters:
      area: {log_uniform: [1.1, 25]}
      gamma: {uniform: [1.2, 1.67]}
    starts: [[1.4 + log(area)]]
goal: {kind: kernel, max_error: 1e-8}
