problems:
  - {name: narrow, objective: x1^2 + 15*x2^2 + 4*x3^2 + x1*x3, starts: [[2, 1, -1], [-1, 0.5, 2]]}
  - {name: smooth, objective: sqrt(1 + x1^2) + 6*(x2 - x1)^2, starts: [[2, -1], [-1, -2]]}
steps: 10
metric: gradient_l2
bounds: {x: [-20, 20]}
grammar: {operands: [g, dx, dg, c]}
search: {initial: 10, iterations: 21}
