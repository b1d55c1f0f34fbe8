# Kepler's equation: the eccentric anomaly E from the eccentricity and the mean anomaly.
task: root
problems:
  - equations: [E - ecc*sin(E) - M]
    unknowns: [E]
    parameters:
      ecc: {uniform: [0, 0.9]}
      M: {uniform: [0.01, pi]}
    starts: [[M + 0.85*ecc]]   # Danby's start
goal: {kind: kernel, max_error: 1e-8}
