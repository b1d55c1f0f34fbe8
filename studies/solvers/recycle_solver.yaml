# A flowsheet with a recycle: mixer, reactor, flash and purge. The unknowns are the four component
# flows of the tear stream, and one call is one pass through the units.
task: fixed_point
problems:
  - name: recycle
    python: recycle.py:one_pass
    parameters:
      feed_ratio: {uniform: [0.9, 1.2]}
      inert: {uniform: [0.005, 0.04]}
      volume: {log_uniform: [100, 400]}
      flash_temperature: {uniform: [300, 330]}
      purge: {log_uniform: [0.02, 0.2]}
    starts: [[0, 0, 0, 0]]
tolerance: 1e-8
goal: {kind: solver}
