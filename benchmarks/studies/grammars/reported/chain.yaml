problems:
  - objective: a*x1^2 + (x1 - x2)^2 + (x2 - x3)^2 + 0.1*x3^4
    parameters: {a: {uniform: [0.5, 2]}}
    starts: {normal: [0, 1]}
steps: 6
instances: {tune: 4}
grammar: {operators: ["+", "-", "*", "/"], operands: [g, dx, k, c]}
