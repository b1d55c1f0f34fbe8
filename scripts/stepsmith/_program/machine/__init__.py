"""The second way out of a program: machine code, through LLVM."""
