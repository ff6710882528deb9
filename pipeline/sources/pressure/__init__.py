"""Beat tables, cuff readings and profiles from files."""
