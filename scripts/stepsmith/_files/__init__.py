"""Reading users' files, and writing results. Nothing here knows of studies."""
