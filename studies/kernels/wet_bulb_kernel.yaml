# The wet-bulb temperature W, in Celsius, from the air's temperature, relative humidity and pressure
# in hPa: the psychrometer equation with Magnus's formula.
task: root
problems:
  - equations:
      - 6.112*(exp(17.62*W/(243.12 + W)) - humidity*exp(17.62*T/(243.12 + T))) = 6.62e-4*P*(T - W)
    unknowns: [W]
    parameters:
      T: {uniform: [-10, 50]}
      humidity: {uniform: [0.05, 1]}
      P: {uniform: [700, 1050]}
    starts: [[T]]
goal: {kind: kernel, max_error: 1e-8, error: absolute}
