"""`python -m pipeline` is another name for the `pulselag` command."""

import runpy

if __name__ == "__main__":
    runpy.run_module("pulselag", run_name="__main__")
