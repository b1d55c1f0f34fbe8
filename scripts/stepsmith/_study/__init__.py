"""Reading and validating study files and their data."""
