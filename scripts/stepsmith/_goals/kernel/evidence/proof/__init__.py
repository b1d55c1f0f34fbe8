"""The parts of a proof. `prover` states the argument that joins them."""
