task: root
problems:
  - equations: [x1^5 + x1 - a]
    parameters: {a: {uniform: [1, 8]}}
    starts: [[1.3]]
steps: 2
instances: {tune: 6}
grammar: {operators: ["+", "-", "*", "/"], operands: [f, df, d2f, k]}
