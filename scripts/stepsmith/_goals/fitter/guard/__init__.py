"""The guard: all that finds a minimum and keeps a fit's status true, with a study or without.

Its modules `curve`, `cholesky`, `convergence`, `levenberg_marquardt` and `probes` are written for
one curve, in the part of Python that `_program/form/reading.py` reads. They are never run as they
stand: `lanes` turns each into a stage for many curves side by side, and `driver` orders the stages.
"""
