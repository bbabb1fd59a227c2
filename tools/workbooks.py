"""Writes workbooks/ anew from inputs/ and strategies/. Usage: python tools/workbooks.py"""

from pathlib import Path

import markov

if __name__ == "__main__":
    for name in markov.studies():
        path = Path(__file__).resolve().parents[1] / "workbooks" / f"{name}.xlsx"
        path.unlink(missing_ok=True)
        print(markov.new(name, path))
