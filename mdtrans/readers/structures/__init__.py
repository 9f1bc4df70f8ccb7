"""Other programs' structure files, one module for each format."""
