"""From a deck to a plan, in which every default is filled in."""
