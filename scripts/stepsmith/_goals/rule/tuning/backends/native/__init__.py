"""Programs compiled to machine code, with many sets of constants in the vector lanes."""
