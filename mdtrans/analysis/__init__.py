"""From the series in an output folder to its results."""
