"""The parts of a proof. `prover` states the argument that joins them.

statement    what is to be shown on a box
logarithms   the same claim in logarithms, for a kernel that ends in an exponential
boxes        the boxes that cover the domain; `edges` says where to cut them first
bounding     a bound on the error in each box; `cutting` says how to cut one that fails
roots        the existence and enclosure of the root
signs        the test by a change of sign, where the slope is of no use
exhaustive   another proof, which tries every float32 input
"""
