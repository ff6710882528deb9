"""The stages in order, from a recording to its results."""
