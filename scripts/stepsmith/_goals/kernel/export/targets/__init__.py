"""A program as source code: what all languages share, and a module for each."""
