"""Set up pulselag in .venv, then run it: `python3 run.py demo`, `python3 run.py test`, or any command."""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def install(extras: str) -> None:
    """Install the project with `extras`, unless this pyproject.toml is installed already."""
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    stamp = VENV / f"installed{extras}"
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing pulselag into {VENV} ...", flush=True)
    if not any(PYTHON.parent.glob("pip*")):
        venv.create(VENV, with_pip=True)
    subprocess.run([PYTHON, "-m", "pip", "install", "--quiet", "-e", f".{extras}"], cwd=ROOT, check=True)
    stamp.write_text(wanted)


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 - this script is what an old Python meets first
        sys.exit(f"pulselag needs Python 3.11 or newer; this is {sys.version.split()[0]}.")
    command = arguments[0] if arguments else "--help"
    try:
        install("[dev]" if command in ("test", "setup") else "")
    except subprocess.CalledProcessError:
        sys.exit("The installation failed; see the messages above. On Debian, install python3-venv first.")
    if command == "setup":
        return 0
    if command == "test":
        return subprocess.call([PYTHON, "-m", "pytest", "-n", "auto", *arguments[1:]], cwd=ROOT)
    return subprocess.call([PYTHON, "-m", "pipeline", command, *arguments[1:]])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
