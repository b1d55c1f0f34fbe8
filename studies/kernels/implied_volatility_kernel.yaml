# Black's implied volatility of an out-of-the-money call. s is sigma*sqrt(T), k is
# log(strike/forward), and the price is a share of the discounted forward.
task: root
problems:
  - equations: [normcdf(s/2 - k/s) - exp(k)*normcdf(-s/2 - k/s) = price]
    unknowns: [s]
    parameters:
      k: {uniform: [0, 0.3]}
      price: {uniform: [0.02, 0.3]}
    starts: [[2.5*price + k]]
goal: {kind: kernel, max_error: 1e-8}
