"""The order of a fitter's stages. This is printed as C and as NumPy, and compiled, but never run.

Curves are loaded in *blocks*, one to a lane, and all take the same *course*: the start and the few
steps that a study has found, or else a rough descent. Most are settled by the check at its end. The
others are handed over to a *pool*, where each lane runs Levenberg-Marquardt on its own curve. A
lane that is done takes the next curve, so the vectors stay full.

A minimum that is not trusted may not be the lowest. Its lane then tries the limits that lie near
it, each by a descent with one unknown pinned there. The curve then joins a *queue*. Once that can
fill a block, its curves are loaded again, get their other starts all at once, and go back to the
pool to descend from each in turn.

`_program/form/reading.py` says what these functions may hold. `guard/curve.py` describes the rows
of the state, and `export/printing.py` gives the constants. Begin to read at `entry.py`.
"""
