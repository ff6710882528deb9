"""Sensor files and devices to channels."""
