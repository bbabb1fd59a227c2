"""Choosing a workbook, copying a bundled study, and handing a workbook to Excel."""

import itertools
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from markov.errors import refuse
from markov.loading import new, studies

WORKBOOKS = (".xlsx", ".xlsm")


def typed_path(text: str) -> Path:
    """Windows puts quotes around a path that is copied."""
    return Path(text.strip().strip('"')).expanduser().absolute()


def listing(folder: Path) -> dict[str, Any]:
    """The names of a folder's workbooks and folders. No file is opened."""
    try:
        with os.scandir(folder) as entries:
            shown = [entry for entry in entries if entry.name[0] not in ".~$"]
            names = {
                entry.name: entry.is_dir() for entry in sorted(shown, key=lambda entry: entry.name.casefold())
            }
    except OSError as error:
        raise refuse(str(folder), f"It cannot be read: {error.strerror}.", "Choose another folder.") from None
    places = {"Up": folder.parent, "Home": Path.home()}
    places |= {name: Path.home() / name for name in ("Documents", "Desktop", "Downloads")}
    return {
        "path": str(folder),
        "places": [[name, str(path)] for name, path in places.items() if path != folder and path.is_dir()],
        "folders": [[name, str(folder / name)] for name, is_folder in names.items() if is_folder],
        "workbooks": [[name, str(folder / name)] for name in names if name.lower().endswith(WORKBOOKS)],
        "is_study": "settings.csv" in map(str.casefold, names),
        "bundled": list(studies().items()),
    }


def copy(study: str, folder: Path) -> Path:
    if study not in studies():
        raise refuse(study, "There is no such bundled study.", "Choose one from the list.")
    names = itertools.chain([study], (f"{study}-{count}" for count in itertools.count(2)))
    return new(study, next(path for name in names if not (path := folder / f"{name}.xlsx").exists()))


def edit(workbook: Path) -> None:
    """In whichever program this computer opens workbooks with."""
    try:
        if sys.platform == "win32":
            os.startfile(workbook)
        else:
            program = "open" if sys.platform == "darwin" else "xdg-open"
            subprocess.Popen([program, workbook], start_new_session=True)
    except OSError:
        raise refuse(str(workbook), "No program was found to open it.", "Open it from Excel.") from None
