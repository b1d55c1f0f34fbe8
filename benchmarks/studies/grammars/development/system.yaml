task: root
problems:
  - equations: [x1^3 + 2*x1 - x2 - a, x2 + 0.5*sin(x2) - 0.4*x1 - 1]
    parameters: {a: {uniform: [1, 6]}}
    starts: [[1.5, 2], [0.7, 0.5]]
steps: 4
instances: {tune: 3}
tuner: {samples: 2500}
grammar: {operators: ["+", "-", "*", "/"], operands: [f, df, dx, c]}
