"""The potentials, one file each. registry.py lists them."""
