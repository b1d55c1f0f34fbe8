task: root
problems:
  - equations: [exp(x1) + 2*x1 - a]
    parameters: {a: {uniform: [2, 12]}}
    starts: [[1], [2]]
steps: 3
instances: {tune: 6}
grammar: {operators: ["+", "-", "*", "/"], operands: [x, f, df, c]}
