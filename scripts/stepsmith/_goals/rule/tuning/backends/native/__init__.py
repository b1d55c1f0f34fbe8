"""The scorer in machine code, which tries many sets of constants at once in a vector's lanes.

`scorer.py` is the entry. It has `kernels.py` compile a rule's step, and `signals.py` the problems'
gradients. `driver.py` calls those kernels in order, on the memory that `slabs.py` describes.
"""
