task: root
problems:
  - equations: [x1 - ecc*sin(x1) - M]
    parameters: {ecc: {uniform: [0.1, 0.8]}, M: {uniform: [0.3, 3]}}
    starts: [[M]]
steps: 2
instances: {tune: 6}
grammar: {operators: ["+", "-", "*", "/"], operands: [x, f, df, c]}
