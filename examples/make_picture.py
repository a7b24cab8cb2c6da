"""Draws the README's picture: the top of the sheet Duplicates that ``terids dedupe`` writes.

    python examples/make_picture.py docs/duplicates.png

It needs LibreOffice and Poppler's pdftoppm.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import openpyxl
from PIL import Image, ImageOps

CUSTOMERS = Path(__file__).resolve().with_name("customers.csv")
ENTITIES = 5


def draw(picture: Path, folder: Path) -> None:
    def run(*command: str | Path) -> None:
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    run(sys.executable, "-m", "terids", "dedupe", CUSTOMERS, "--out", "clean.xlsx")
    workbook = openpyxl.load_workbook(folder / "clean.xlsx")
    sheet = workbook["Duplicates"]
    for other in [other for other in workbook if other is not sheet]:
        workbook.remove(other)
    header, *rows = sheet.values
    entities = [row[header.index("entity")] for row in rows]
    shown = entities.index(list(dict.fromkeys(entities))[ENTITIES])
    sheet.print_area = f"A1:{sheet.cell(1 + shown, len(header)).coordinate}"
    workbook.save(folder / "top.xlsx")
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    run("soffice", profile, "--headless", "--convert-to", "pdf", "top.xlsx")
    run("pdftoppm", "-png", "-r", "130", "-singlefile", "top.pdf", "top")
    page = Image.open(folder / "top.png").convert("RGB")
    page.crop(ImageOps.invert(page).getbbox()).quantize(64).save(picture, optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        draw(Path(sys.argv[1]), Path(temporary))
