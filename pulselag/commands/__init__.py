"""One module for each command: it calls `pipeline`, and saves what comes back."""
