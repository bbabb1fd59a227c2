"""Refits the bundled natural histories and the Canadian study, and writes the results into inputs/.

Usage: python tools/recalibrate.py [--starts N] [FIT ...], where each FIT is a key of FITS.
"""

import argparse
import csv
import time
from pathlib import Path

import markov
from markov.study.files.csv_files import write_csv

INPUTS = Path(__file__).resolve().parents[1] / "inputs"
# The study, its scenario and the folder that holds the values.
FITS = {
    "miscan-like": ("uspstf-2021", "", "us-natural-history"),
    "simcrc-like": ("uspstf-2021", "simcrc-like", "us-other-histories"),
    "crcspin-like": ("uspstf-2021", "crcspin-like", "us-other-histories"),
    "observed": ("uspstf-2021", "observed", "us-observed"),
    "canada-2010": ("canada-2010", "", "canada-2010"),
}


def read(path: Path) -> list[dict[str, object]]:
    if not path.exists():
        return []
    with path.open(encoding="utf-8-sig", newline="") as file:
        return [{key: _cell(text) for key, text in row.items()} for row in csv.DictReader(file)]


def _cell(text: str) -> object:
    try:
        return float(text)
    except ValueError:
        return text


def write(path: Path, rows: list[dict[str, object]]) -> None:
    headings = list({heading: None for row in rows for heading in row})
    write_csv(path, [headings, *([row.get(heading, "") for heading in headings] for row in rows)])


def refit(name: str, scenario: str, folder: Path, starts: int) -> None:
    study = markov.load(name, scenarios=[scenario] if scenario else [])
    started, result = time.perf_counter(), markov.calibrate(study, starts=starts)
    print(f"{name} {scenario}: {time.perf_counter() - started:.0f} s", result.sum_of_squares.values.round(1))
    fitted = dict(zip(result.parameter.values.tolist(), result.fitted.values.tolist(), strict=True))
    values = folder / ("Scenarios.csv" if scenario else "Parameters.csv")
    rows = read(values)
    if missing := fitted.keys() - {row["name"] for row in rows if row.get("scenario", "") == scenario}:
        raise SystemExit(f"{values} has no row for {', '.join(sorted(missing))}.")
    for row in rows:
        if row.get("scenario", "") == scenario and row["name"] in fitted:
            row["value"] = float(f"{fitted[str(row['name'])]:.6g}")
    write(values, rows)
    if name == "canada-2010":  # as in the paper, its PSA draws each parameter by itself
        return
    rows = [row for row in read(folder / "Covariance.csv") if row["scenario"] != scenario]
    for parameter, covariances in zip(fitted, result.covariance.values, strict=True):
        cells = {
            f"with {other}": float(f"{each:.7g}") for other, each in zip(fitted, covariances, strict=True)
        }
        rows.append({"scenario": scenario, "parameter": parameter, **cells})
    write(folder / "Covariance.csv", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fits", nargs="*", metavar="FIT", help=", ".join(FITS))
    parser.add_argument("--starts", type=int, default=1, help="The first is from the present values.")
    options = parser.parse_args()
    for fit in options.fits or FITS:
        refit(*FITS[fit][:2], INPUTS / FITS[fit][2], options.starts)
