"""Sample files, and the code that makes them."""
