task: fixed_point
problems:
  - equations: [1 + r*x2 - 0.1*x1^2, 0.5 + 0.7*x1 - 0.05*x1*x2]
    parameters: {r: {uniform: [0.4, 0.9]}}
    starts: [[0.5, 0.5]]
instances: {tune: 4}
steps: 4
aggregate: max
bounds: {x: [-10, 10]}
