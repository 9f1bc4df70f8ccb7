"""The compiled loops that make force evaluations fast. They know no potential by name."""
