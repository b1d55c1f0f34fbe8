"""The schema of a study. Nothing here knows of instances."""
