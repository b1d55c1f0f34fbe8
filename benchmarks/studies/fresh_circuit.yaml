task: root
problems:
  - equations: [2*x1 - x2 + 0.3*x1^3 - 2, 3*x2 - x1 + 0.2*exp(x2) - 4]
    starts: [[0, 0], [2.5, -1], [-1, 2]]
steps: 5
bounds: {x: [-5, 5]}
