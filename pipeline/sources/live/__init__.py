"""Recording from live devices, and the folder that it leaves."""
