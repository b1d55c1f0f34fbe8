"""Rules run with NumPy, which defines their scores, and can call users' own functions."""
