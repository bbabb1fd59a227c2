"""Sets the workbench up in .venv, the first time, and then runs it. Needs only Python 3.11 or newer.

python start.py open                any markov command
python start.py test                the tests; what follows goes to pytest
python start.py lint                ruff, mypy and the direction of imports
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
HOME = Path(os.environ.get("MARKOV_VENV") or ROOT / ".venv")
TOOLS = HOME / ("Scripts" if os.name == "nt" else "bin")
PYTHON = str(TOOLS / "python")


def point_here() -> None:
    """Rewrites in ASCII the .pth file by which the environment finds this folder.

    pip writes it in UTF-8, and Python 3.11 reads it in the computer's code page (CPython issue 77102).
    """
    line = f"import os, sys; sys.path.append(os.fsdecode({os.fsencode(ROOT)!r}))\n"
    for packages in ("Lib/site-packages", "lib/python*/site-packages"):
        for pointer in HOME.glob(f"{packages}/*markov_workbench*.pth"):
            pointer.write_text(line, encoding="ascii")


def set_up(extra: str) -> None:
    """Installs again only when the dependencies have changed or the folder has moved."""
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT)).hexdigest()
    stamp = HOME / f"installed-{extra or 'markov'}"
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print("Setting up. This happens once, and takes a minute or two.", flush=True)
    if not any(TOOLS.glob("pip*")):
        venv.create(HOME, with_pip=True)
    install = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--editable"]
    point_here()  # what an interrupted set-up left could stop pip itself
    failed = subprocess.call([*install, f".[{extra}]" if extra else "."], cwd=ROOT)
    point_here()
    if failed:
        sys.exit("The set-up failed; see above. It needs an internet connection.")
    stamp.write_text(wanted)


def main(arguments: list[str]) -> int:
    if arguments[:1] == ["test"]:
        set_up("test")
        return subprocess.call([PYTHON, "-m", "pytest", "--numprocesses=auto", *arguments[1:]], cwd=ROOT)
    if arguments == ["lint"]:
        set_up("lint")
        checks = (["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["lint-imports"])
        return max(subprocess.call([str(TOOLS / tool), *rest], cwd=ROOT) for tool, *rest in checks)
    set_up("")
    # Not by pip's script, which holds this folder's path too. -P keeps the current folder out of imports.
    return subprocess.call([PYTHON, "-P", "-m", "markov", *arguments])


if __name__ == "__main__":
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("markov-workbench needs Python 3.11 or newer.")
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
