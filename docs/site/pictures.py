"""Draw the gallery and the README's film, from the pages that the gallery's own commands write.

Run `python docs/site/pictures.py [NAME...]`. It needs the extra `test` and Chromium, and keeps its
results in `results/gallery`.
"""

import io
import re
import shutil
import sys
from pathlib import Path

from PIL import Image
from playwright.sync_api import Browser, Page, sync_playwright

from natloco_jax.cli import run

DOCS = Path(__file__).parents[1]
FILMED = ("3seg", "twistcar", "swimmer", "compass")
COMMANDS = {"2seg": "families {}", "3seg": "families {}", "compass": "walk {}"}
FRAMES, MILLISECONDS = 100, 60


def page_of(command: list[str]) -> Path:
    """The page of a command's result, which is computed unless it is there."""
    folder = Path("results", "gallery", command[1]).resolve()
    if not (folder / "gaits.nc").exists():
        run([*command, "--no-figures", "--out", str(folder)])
    run(["report", str(folder)])
    return folder / "report.html"


def stage(browser: Browser, path: Path, width: int, height: int) -> Page:
    """A page that shows only its stage, under a clock that moves when it is told to."""
    page = browser.new_page(viewport={"width": width, "height": height})
    page.clock.install(time=0)
    page.clock.pause_at(1)
    style = (
        "#stage { position: fixed; inset: 0; z-index: 9; height: 100vh; border-radius: 0 }"
        "#badges { display: none }"
    )
    page.set_content(path.read_text("utf-8").replace("</style>", f"{style}</style>", 1))
    return page


def frame(page: Page, milliseconds: int) -> Image.Image:
    page.clock.run_for(milliseconds)
    return Image.open(io.BytesIO(page.screenshot())).convert("RGB")


def main() -> None:
    every = re.findall(r"images/(.*?)\.png", (DOCS / "gallery.md").read_text("utf-8"))
    paths = {
        name: page_of(COMMANDS.get(name, "drive {} --frequencies 0.5:2:16").format(name).split())
        for name in sys.argv[1:] or every
    }
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        for name, path in paths.items():
            page = stage(browser, path, 640, 220)
            frame(page, 1700 if "seg" in name else 1400).save(DOCS / "images" / f"{name}.png")
            page.close()
        for name in paths.keys() & FILMED:
            page = stage(browser, paths[name], 360, 160)
            frames = [frame(page, MILLISECONDS) for _ in range(FRAMES)]
            palette = frames[0].quantize(48, Image.Quantize.MAXCOVERAGE)
            first, *rest = (f.quantize(palette=palette, dither=Image.Dither.NONE) for f in frames)
            film = DOCS / "images" / f"{name}.gif"
            first.save(film, save_all=True, append_images=rest, duration=MILLISECONDS, loop=0)
            page.close()


if __name__ == "__main__":
    main()
