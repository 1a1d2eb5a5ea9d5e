"""Download a data set from the UCI Machine Learning Repository, as a CSV file with a header.

adult:  Adult (Becker and Kohavi)
credit: Default of Credit Card Clients (Yeh)
bank:   Bank Marketing (Moro, Rita and Cortez), the sample of 4,521 rows; bank_full is all of it
"""

import argparse
import csv
import io
import urllib.request
import zipfile
from pathlib import Path

from python_calamine import CalamineWorkbook

HOME = "https://archive.ics.uci.edu/static/public"
# Each data set's archive, and the way to its table within.
SOURCES = {
    "adult": ("2/adult.zip", ["adult.data"]),
    "credit": ("350/default+of+credit+card+clients.zip", ["default of credit card clients.xls"]),
    "bank": ("222/bank+marketing.zip", ["bank.zip", "bank.csv"]),
    "bank_full": ("222/bank+marketing.zip", ["bank.zip", "bank-full.csv"]),
}
ADULT_HEADER = (
    "age,workclass,fnlwgt,education,education-num,marital-status,occupation,relationship,race,sex,"
    "capital-gain,capital-loss,hours-per-week,native-country,income"
)


def download(name: str, folder: Path, home: str = HOME) -> Path:
    archive, members = SOURCES[name]
    with urllib.request.urlopen(f"{home}/{archive}", timeout=60) as response:
        content = response.read()
    for member in members:
        content = zipfile.ZipFile(io.BytesIO(content)).read(member)
    text = io.StringIO()
    csv.writer(text).writerows(_rows(name, content))
    folder.mkdir(parents=True, exist_ok=True)
    out = folder / f"{name}.csv"
    out.write_text(text.getvalue(), encoding="utf-8", newline="")
    return out


def _rows(name: str, content: bytes) -> list[list[str]]:
    if name == "credit":  # the first row numbers the columns, and the second names them
        sheet = CalamineWorkbook.from_filelike(io.BytesIO(content)).get_sheet_by_index(
            0, load_merged_cells=True
        )
        return [[str(cell).removesuffix(".0") for cell in row] for row in sheet.to_python()[1:]]
    lines = content.decode().splitlines()
    if name == "adult":
        return [row for row in csv.reader([ADULT_HEADER, *lines], skipinitialspace=True) if row]
    return [row for row in csv.reader(lines, delimiter=";") if row]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("names", nargs="+", choices=SOURCES)
    parser.add_argument("--folder", type=Path, default=Path(__file__).parent)
    parser.add_argument("--home", default=HOME, help="the repository's address, or a mirror's")
    flags = parser.parse_args()
    for name in flags.names:
        try:
            print(download(name, flags.folder, flags.home))
        except (OSError, KeyError, zipfile.BadZipFile) as error:
            parser.exit(1, f"{name} could not be downloaded from {flags.home}: {error}\n")
