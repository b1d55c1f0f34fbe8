task: root
problems:
  - equations: [log(x1) + x1 - a]
    parameters: {a: {uniform: [0.5, 5]}}
    starts: [[1], [3]]
steps: 4
instances: {tune: 6}
grammar: {operators: ["+", "-", "*", "/"], operands: [f, dx, dg, c]}
