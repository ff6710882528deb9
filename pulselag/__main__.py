"""`python -m pulselag` is the `pulselag` command."""

from pulselag.cli import main

if __name__ == "__main__":
    main()
