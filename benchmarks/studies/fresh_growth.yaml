problems:
  - {name: growth, objective: exp(0.5*x1) + exp(-x2) + (x1 - x2 - 1)^2, starts: [[2, -0.5], [-1, 1.5]]}
  - {name: camel, objective: 2*(x1 - 1)^2 + 0.2*x1^4 + x1*x2 + x2^2, starts: [[1.8, 1.2], [-0.7, 2]]}
steps: 4
metric: gradient_l2
bounds: {x: [-6, 6]}
