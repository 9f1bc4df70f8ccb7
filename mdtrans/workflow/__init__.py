"""Recording a plan once in its output folder (planned_run.py), and then running it (runner.py)."""
