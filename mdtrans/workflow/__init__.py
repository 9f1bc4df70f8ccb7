"""Recording a plan in its output folder, and running it there."""
