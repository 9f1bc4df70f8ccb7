"""Reading a deck: its keys, its quantities and its sweep."""
