problems:
  - objective: a*(x1 - 1)^2 + (x2 - x1)^2 + 2*(x3 - x2)^2 + 0.1*(x3 + 1)^4
    parameters: {a: {uniform: [0.5, 3]}}
    starts: [[2, -1, 0.5]]
instances: {tune: 4}
steps: 6
bounds: {x: [-10, 10]}
