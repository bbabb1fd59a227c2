"""start.py, and the wheel in a new environment, away from the checkout."""

import importlib
import os
import shutil
import subprocess
import sys
import venv
import zipfile

import pytest

from tests.helpers import ROOT, cells


def test_start_finds_its_folder_whatever_the_code_page(tmp_path, monkeypatch):
    """Read in code page 1252, é names another folder, and Á stops Python from starting."""
    start, root = importlib.import_module("start"), tmp_path / "José Müller Á"
    root.mkdir()
    (root / "pyproject.toml").touch()
    (root / "markov.py").write_text("raise SystemExit(42)")
    home = root / ".venv"
    tools = home / start.TOOLS.name
    venv.create(home)
    (tools / "pip").touch()
    pointer = next(home.glob("**/site-packages")) / "_editable_impl_markov_workbench.pth"

    def install(*_, **__):
        pointer.write_text(str(root), encoding="utf-8")
        return 0

    for name, path in {"ROOT": root, "HOME": home, "TOOLS": tools, "PYTHON": tools / "python"}.items():
        monkeypatch.setattr(start, name, path)
    with monkeypatch.context() as patch:
        patch.setattr(subprocess, "call", install)
        start.set_up("")
    assert pointer.read_bytes().isascii()
    for name, value in {
        "LC_ALL": "C",
        "PYTHONCOERCECLOCALE": "0",
        "PYTHONUTF8": "0",
        "PYTHONPATH": "",
    }.items():
        monkeypatch.setenv(name, value)
    assert start.main(["list"]) == 42


@pytest.mark.skipif(os.name == "nt", reason="It is a shell script.")
def test_the_file_to_double_click_starts_the_page_from_its_own_folder(tmp_path):
    folder = tmp_path / "José Müller"
    folder.mkdir()
    (folder / "start.py").write_text("import sys; print(sys.argv[1:])")
    script = shutil.copy(ROOT / "Open on macOS.command", folder)
    assert subprocess.run([script], capture_output=True, text=True, check=True).stdout == "['open']\n"


def test_the_wheel_works_from_a_read_only_folder_with_spaces_and_accents(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", tmp_path, ROOT], check=True
    )
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert {name.split("/")[0] for name in archive.namelist() if ".dist-info" not in name} == {"markov"}
        assert "markov/page/static/index.html" in archive.namelist()

    home, work = tmp_path / "Données de santé" / "env", tmp_path / "Mes études"
    work.mkdir()
    venv.create(home)
    tools = home / ("Scripts" if os.name == "nt" else "bin")
    subprocess.run(
        [sys.executable, "-m", "pip", "--python", tools / "python", "install", "-q", "--no-compile", wheel],
        check=True,
    )
    package = next(home.glob("**/site-packages/markov"))
    folders = [package, *(each for each in package.rglob("*") if each.is_dir())]
    for folder in folders:
        (folder / "__pycache__").touch()  # a file in its place stops even an administrator from caching here
        folder.chmod(0o555)
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("NUMBA_", "PYTHON"))
    }
    environment["XDG_CACHE_HOME"] = str(tmp_path / "cache")

    def markov(*arguments):
        done = subprocess.run([tools / "markov", *arguments], cwd=work, env=environment, capture_output=True)
        assert done.returncode == 0, done.stderr
        return (done.stdout + done.stderr).decode(errors="replace")

    try:
        assert "us-screening" in markov("list")
        markov("new", "us-screening", "mon modèle.xlsx")
        assert "Compiling" in markov("run", "mon modèle.xlsx", "--skip-robustness") or os.name == "nt"
        assert "Compiling" not in markov("psa", "hiv", "--draws", "100", "-o", "résultats.xlsx")
    finally:
        for folder in folders:
            folder.chmod(0o755)
    assert "Summary" in cells(work / "mon modèle-run.xlsx")
