"""The evidence for a kernel: its proof, its measured error, and its race with the opponents."""
