"""What a kernel's files hold beside the kernel itself, and how they are printed.

`continuation`, `bracketing` and `poles` build the fallback that serves outside the domain.
`gradients` builds the derivatives, and `answers` the table for users' tests. `targets` prints each
language, and `runtime` is what the Python file carries.
"""
