"""The true roots of a problem, against which kernels are tuned and measured."""
