"""Rigorous bounds on a rule's score over boxes of its constants.

`tape.py` writes the score as a list of instructions, and `boxes.py` runs those in the affine
arithmetic of `affine.py` and `functions.py`, on several boxes at once (`packs.py`).
"""
