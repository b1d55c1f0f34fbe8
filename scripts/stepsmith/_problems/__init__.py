"""Studies, their problems, and the instances drawn from those.

A study lists problems. Each problem is a family, since its parameters, data or starts may be
random. An instance is one member of a family, and a run is an instance with one start.
"""
