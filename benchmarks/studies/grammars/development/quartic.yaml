problems:
  - objective: x1^4/4 + x1^2 + a*x2^2 + x1*x2
    parameters: {a: {uniform: [2, 6]}}
    starts: {normal: [0, 1]}
steps: 5
instances: {tune: 4}
grammar: {depth: 3, operators: ["+", "*"], operands: [g, dx, c], max_size: 13}
