"""The evidence for a rule: baselines, held-out runs and diagnostics."""
