"""Set up pulselag in .venv, then run it: `python3 run.py demo`, `python3 run.py test`, or any command."""

from __future__ import annotations  # so that an old Python gets as far as the message about it

import hashlib
import os
import signal
import subprocess
import sys
import time
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
# Nothing is compiled. docopt, which the BIOPAC reader asks for, is one Python file that has no wheel.
PIP = ["-m", "pip", "install", "--only-binary", ":all:", "--no-binary", "docopt", "--no-build-isolation"]
LOCKED = ["--constraint", "constraints.txt"]
BUILD_TOOLS = ["editables", "hatchling", "setuptools"]


def pip(*arguments: str) -> str:
    """Install while showing signs of life. Returns pip's last words if it fails."""
    started, every_s = time.monotonic(), 0.5 if sys.stderr.isatty() else 15
    log = VENV / "pip.log"
    with log.open("wb") as output:
        process = subprocess.Popen([PYTHON, *PIP, *arguments], cwd=ROOT, stdout=output, stderr=output)
    with process:
        while True:
            try:
                process.wait(every_s)
            except subprocess.TimeoutExpired:
                step = "".join(log.read_text(errors="replace").strip().splitlines()[-1:]).strip()
                line = f"  {time.monotonic() - started:3.0f} s  {step.split(' (')[0]:60.60}"
                print(line, end="\r" if sys.stderr.isatty() else "\n", file=sys.stderr, flush=True)
            else:
                print(end=" " * 70 + "\r" if sys.stderr.isatty() else "", file=sys.stderr, flush=True)
                return (log.read_text(errors="replace")[-2000:] or "pip failed.") if process.returncode else ""


def install(extras: str) -> None:
    """Install the project with `extras`, unless these very requirements are installed already."""
    recipe = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))
    wanted, stamp = hashlib.sha256(recipe + bytes(ROOT)).hexdigest(), VENV / f"installed{extras}"
    stamps = (stamp, VENV / "installed[dev]")
    if PYTHON.exists() and any(path.exists() and path.read_text() == wanted for path in stamps):
        return
    print(f"Installing pulselag into {VENV}. This takes a few minutes, once.", file=sys.stderr, flush=True)
    if not (PYTHON.exists() and any(PYTHON.parent.glob("pip*"))):
        try:
            # As `python -m venv` does. A copy of a relocatable Python, as from uv or mise, cannot find its library.
            venv.create(VENV, clear=True, with_pip=True, symlinks=os.name != "nt")
        except (OSError, subprocess.CalledProcessError) as error:
            sys.exit(f"{VENV} could not be made ({error}). On Debian or Ubuntu, install python3-venv first.")
    project = "--editable", f".{extras}"
    failure = pip(*LOCKED, *BUILD_TOOLS) or pip(*LOCKED, *project)
    if failure:  # a later Python, or an older system, has no wheels of the locked versions
        print("The tested versions cannot be installed here; trying others.", file=sys.stderr, flush=True)
        failure = pip("--upgrade", *BUILD_TOOLS) or pip(*project)
    if failure:
        sys.exit(f"{failure}\nThe installation failed. Check the network, or delete .venv and use Python 3.11 to 3.13.")
    stamp.write_text(wanted)


def hand_over(*arguments: str) -> int:
    """Run the environment's Python in our place, so that Ctrl-C is its alone and it can finish its files."""
    command = [str(PYTHON), "-P", "-m", *arguments]  # -P: a camera.py in the current folder must not hide ours
    if os.name != "nt":
        os.execv(PYTHON, command)
    signal.signal(signal.SIGINT, lambda *_: None)  # Windows cannot replace a process, so this one waits
    return subprocess.call(command)


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 - this script is what an old Python meets first
        sys.exit(f"pulselag needs Python 3.11 or newer; this is {sys.version.split()[0]}.")
    command = arguments[0] if arguments else "--help"
    try:
        install("[dev]" if command in ("test", "setup") else "")
    except KeyboardInterrupt:
        print("\nInterrupted. Run the same command to go on installing.", file=sys.stderr)
        return 130
    if command == "setup":
        return 0
    if command == "test":
        os.chdir(ROOT)
        workers = min(os.cpu_count() or 1, 8)
        return hand_over("pytest", "-n", str(workers), "--dist", "worksteal", "-m", "not slow", *arguments[1:])
    return hand_over("pulselag", command, *arguments[1:])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
