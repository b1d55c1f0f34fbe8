problems:
  - objective: log(1 + exp(a*x1 - x2)) + 0.5*x1^2 + 2*(x2 - 1)^2
    parameters: {a: {uniform: [1, 3]}}
    starts: {normal: [0, 1]}
steps: 4
instances: {tune: 4}
grammar: {operators: ["+", "-", "*", "/"], operands: [g, dg, h, c]}
