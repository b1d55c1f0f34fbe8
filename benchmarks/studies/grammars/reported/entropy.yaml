problems:
  - objective: x1*log(x1) + x2*log(x2) - a*x1 - b*x2 + 0.05*(x1 - x2)^2
    parameters: {a: {uniform: [0.5, 2]}, b: {uniform: [0.5, 2]}}
    starts: [[1, 1.5]]
steps: 3
instances: {tune: 4}
grammar: {operators: ["+", "-", "*", "/"], operands: [x, g, h, c]}
