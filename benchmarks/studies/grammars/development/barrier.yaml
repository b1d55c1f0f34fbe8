problems:
  - objective: a*x1 - log(x1) + b*x2 - 2*log(x2) + 0.05*x1*x2
    parameters: {a: {uniform: [0.5, 2]}, b: {uniform: [0.5, 2]}}
    starts: [[0.6, 1.2]]
steps: 3
instances: {tune: 4}
grammar: {operators: ["+", "-", "*", "/"], operands: [x, g, h, c]}
