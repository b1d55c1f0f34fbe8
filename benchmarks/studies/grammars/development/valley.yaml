problems:
  - objective: x1^2 + a*x2^2 + 9*x3^2 + x1*x2
    parameters: {a: {uniform: [2, 7]}}
    starts: {normal: [0, 1]}
steps: 5
instances: {tune: 4}
grammar: {operators: ["+", "-", "*", "/"], operands: [g, dx, k, c]}
