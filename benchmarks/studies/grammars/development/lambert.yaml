task: root
problems:
  - equations: [x1*exp(x1) - a]
    parameters: {a: {uniform: [0.5, 6]}}
    starts: [[1]]
steps: 3
instances: {tune: 6}
grammar: {operators: ["+", "-", "*", "/"], operands: [f, df, d2f, c]}
