"""Our own files: series, checkpoints, trajectories and output folders."""
