problems:
  - objective: exp(x1 - a) + exp(a - x1) + exp(x2) - 2*x2
    parameters: {a: {uniform: [-1, 1]}}
    starts: {uniform: [-1.5, 1.5]}
steps: 3
instances: {tune: 4}
grammar: {operators: ["-", "*", "/", sqrt, abs, sin], operands: [g, h, k, c]}
