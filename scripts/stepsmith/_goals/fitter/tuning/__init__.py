"""How a fitter is trained on a study's curves, and how a form's constants are tuned."""
