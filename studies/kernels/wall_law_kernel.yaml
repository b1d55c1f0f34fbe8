# Spalding's law of the wall: the velocity u in wall units, from a cell's Reynolds number u*y.
# Held out: written after the search was final.
task: root
problems:
  - equations:
      - u + 0.1108*(exp(0.4*u) - 1 - 0.4*u - (0.4*u)^2/2 - (0.4*u)^3/6) = Re/u
    unknowns: [u]
    parameters:
      Re: {log_uniform: [1, 1e6]}
    starts: [[sqrt(Re)/(1 + sqrt(Re)/30)]]
goal: {kind: kernel, max_error: 1e-8}
