problems:
  - {name: pendulum, objective: 3 - 2*cos(x1 - 1) - cos(x2) + 0.2*(x1 - x2)^2, starts: [[2, -1], [-1.5, 2.2]]}
  - {name: soft, objective: log(exp(x1) + exp(-x1)) + 0.5*(x2 + 1)^2, starts: [[2.5, 1], [-1, -2]]}
steps: 3
bounds: {x: [-10, 10]}
grammar: {operators: ["+", "*", sin, cos, exp]}
search: {initial: 10, iterations: 21}
