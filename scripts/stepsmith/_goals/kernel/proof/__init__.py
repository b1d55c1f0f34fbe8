"""A bound on the error over the whole box."""
