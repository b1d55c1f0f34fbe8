problems:
  - {name: wells, objective: (x1^2 - 2)^2/2 + (x2 - 0.8*x1)^2, starts: [[2.1, 0.3], [-0.5, -1.6]]}
  - {name: spring, objective: 3*(x1 + 0.5)^2 + x2^2 + 0.3*x1^2*x2^2, starts: [[1.5, -1.2], [-2, 1]]}
steps: 5
bounds: {x: [-7, 7]}
