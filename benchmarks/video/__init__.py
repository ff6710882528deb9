"""The video bench: `python -m benchmarks.video` scores a change on real and realistic recordings."""
