task: root
problems:
  - equations:
      - x1^3 + 3*x1 - 1.5*x2 - a
      - 2*x2 + sin(x2) - 0.7*x1 - 0.5*x3
      - exp(x3) + x3 - x2 - 3
    parameters: {a: {uniform: [1, 9]}}
    starts: [[1, 1, 1]]
steps: 5
instances: {tune: 3}
grammar: {operators: ["+", "-", "*", "/"], operands: [f, df, dx, c]}
