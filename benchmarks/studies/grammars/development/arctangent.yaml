task: root
problems:
  - equations: [x1/sqrt(1 + x1^2) + 0.2*x1 - a]
    parameters: {a: {uniform: [0.1, 1.2]}}
    starts: [[0.5], [1.5]]
steps: 3
instances: {tune: 6}
grammar: {operators: ["+", "-", "*", "/"], operands: [x, f, df, d2f]}
