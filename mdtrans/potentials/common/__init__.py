"""What several potentials share."""
