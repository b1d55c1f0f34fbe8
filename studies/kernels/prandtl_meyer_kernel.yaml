# The Mach number of air (gamma = 1.4) after a Prandtl-Meyer expansion through nu radians: from
# Mach 1.09 to 10.
task: root
problems:
  - equations: [sqrt(6)*atan(sqrt((M^2 - 1)/6)) - atan(sqrt(M^2 - 1)) = nu]
    unknowns: [M]
    parameters:
      nu: {uniform: [0.02, 1.786]}
    starts: [[1.1 + 2*nu]]
goal: {kind: kernel, max_error: 1e-8}
