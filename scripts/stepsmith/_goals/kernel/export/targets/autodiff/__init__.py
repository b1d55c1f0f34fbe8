"""A kernel as a differentiable function of torch's or JAX's arrays."""
