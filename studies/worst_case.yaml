# The five steps whose worst case is least, on all convex functions with curvature up to 1.
# The answer is known: the optimised gradient method attains Drori's limit, 0.018588.
problems:
  - functions: {L: 1, mu: 0}
steps: 5
metric: objective
