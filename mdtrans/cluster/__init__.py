"""Running replicas as the tasks of a job array, and submitting them to Slurm."""
