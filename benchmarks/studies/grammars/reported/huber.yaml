problems:
  - objective: sqrt(1 + (x1 - a)^2) + 2*sqrt(1 + x2^2) + 0.1*x1*x2
    parameters: {a: {uniform: [-1, 1]}}
    starts: {uniform: [-1.5, 1.5]}
steps: 3
instances: {tune: 4}
grammar: {operators: ["+", "*", "/", sqrt, exp, sign], operands: [x, g, h, c]}
