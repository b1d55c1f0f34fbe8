"""Rules as code and as mathematics."""
