problems:
  - {name: ripple, objective: 0.5*(x1 - 2)^2 + 1.5*(x2 - 1)^2 + 0.6*sin(x1 + x2), starts: [[-1, 3], [4, 0]]}
  - {name: robust, objective: log(1 + (x1 - 1)^2) + (x2 - 0.5*x1)^2, starts: [[2.2, -1], [0, 1.5]]}
steps: 5
metric: gradient_max
bounds: {x: [-10, 10]}
