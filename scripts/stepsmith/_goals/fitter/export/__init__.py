"""The files that a fitter is exported as."""
