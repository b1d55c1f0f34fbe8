"""What the exports for torch and JAX need beside the kernel: its derivatives, from the equation."""
