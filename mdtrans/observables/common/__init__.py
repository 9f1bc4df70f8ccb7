"""What several observables share."""
