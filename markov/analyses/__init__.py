"""One module or package an analysis. Its name here makes it a command, with its docstring as the help.

It holds a function of that name, from a study to an xarray Dataset, and `report(words, result)`, which a
package keeps in pages.py. Keyword arguments with a `Help` are its options. With `figures(study)`, targets
can measure it.
"""

import ast
import pkgutil
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Annotated, NamedTuple


class Help(NamedTuple):
    text: str
    form: str | None = None  # of the value, such as NAME
    default: str = ""  # of a path, in which STUDY stands for the study's name


Seed = Annotated[int, Help("The same seed gives the same results.")]
Scheduler = Annotated[str | None, Help("Run the draws on this dask.distributed scheduler.", "ADDRESS")]


def summaries() -> dict[str, str]:
    """By name. They are read without importing, which would take seconds."""
    docstrings = {}
    for module in pkgutil.iter_modules(__path__):
        spec = find_spec(f"{__name__}.{module.name}")
        assert spec and spec.origin
        docstrings[module.name] = ast.get_docstring(ast.parse(Path(spec.origin).read_bytes())) or ""
    return docstrings


def module_of(name: str, part: str = "") -> ModuleType:
    """An analysis; or if it is a package, that part of it."""
    module = import_module(f"{__name__}.{name}")
    return import_module(f"{module.__name__}.{part}") if part and hasattr(module, "__path__") else module
