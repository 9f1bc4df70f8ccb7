"""Force models, which assemble the kernels' terms for a system."""
