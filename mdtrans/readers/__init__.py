"""Readers of users' files. What a file says is used, or named as unused in a warning."""
