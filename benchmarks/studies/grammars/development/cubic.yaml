task: root
problems:
  - equations: [x1^3 + x1 - a]
    parameters: {a: {uniform: [1, 12]}}
    starts: [[2]]
steps: 2
instances: {tune: 6}
grammar: {operators: ["+", "-", "*", "/"], operands: [x, f, df, c]}
