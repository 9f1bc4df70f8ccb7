"""Running a deck as Slurm jobs: an array of tasks, and a job that pools them."""
