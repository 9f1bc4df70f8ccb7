"""What a stage can measure, one file each. registry.py lists them."""
