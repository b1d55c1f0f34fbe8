problems:
  - curves:
      model: A*exp(-t/tau) + base
      at: {t: [0, 1, 2, 4, 8, 16, 32]}
      typical: {A: {uniform: [50, 500]}, tau: {log_uniform: [1, 20]}, base: {uniform: [0, 10]}}
      noise: 3
      limits: {tau: [0.1, 100]}
    unknowns: [A, tau, base]
    starts: [[200, 5, 0]]
goal: {kind: fitter, effort: 0.02}
search: {method: random, guesses: ["newton(projections)"], initial: 2, iterations: 0}
