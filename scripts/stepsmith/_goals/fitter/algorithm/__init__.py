"""What a fitter is: its model, its stages, and the driver that orders them."""
