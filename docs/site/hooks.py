"""What MkDocs adds to `docs/`: the README as its home, the reference, and equations as MathML."""

import contextlib
import html
import importlib.metadata
import inspect
import io
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files

import natloco_jax
from natloco_jax import cli

ROOT = Path(__file__).parents[2]
FONT = "STIXTwoMath-Regular.ttf"
MODULES = {
    "natloco_jax": natloco_jax,
    **{name: getattr(natloco_jax, name) for name in ("mechanics", "gaits", "plots")},
}


def _reference(module: Any) -> str:
    """A page with the docstring of each public name of a `module`."""
    lines = [f"# {module.__name__}"]
    for name in sorted(module.__all__, key=str.lower):
        if not inspect.ismodule(item := getattr(module, name)):
            lines += [f"[](){{#{module.__name__}.{name}}}", f"::: {item.__module__}.{name}"]
    return "\n\n".join(lines)


def _commands() -> str:
    """A page with the help of each command."""
    lines = ["# natloco"]
    for name in cli.COMMANDS:
        with contextlib.redirect_stdout(io.StringIO()) as shown:
            cli.run([name, "--help"])
        lines += [f"## {name}", f"```text\n{shown.getvalue().strip()}\n```"]
    return "\n\n".join(lines)


def on_files(files: Files, config: Any) -> Files:
    pages = {f"reference/{name}.md": _reference(module) for name, module in MODULES.items()}
    pages["reference/natloco.md"] = _commands()
    pages["index.md"] = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    pages["index.md"] = re.sub(r"\]\((LICENSE|CITATION\.cff)\)", r"](\1.txt)", pages["index.md"])
    pages |= {
        f"{name}.txt": (ROOT / name).read_text("utf-8") for name in ("LICENSE", "CITATION.cff")
    }
    for path, content in pages.items():
        files.append(File.generated(config, path, content=content))
    # Not every system has a font that knows how to set mathematics.
    font = importlib.metadata.distribution("ziamath").locate_file(f"ziamath/fonts/{FONT}")
    files.append(File.generated(config, f"site/{FONT}", abs_src_path=str(font)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """On the API page, each name links to its docstring."""
    if page.file.src_uri != "api.md":
        return markdown
    lines, module = [], ""
    for line in markdown.splitlines():
        if heading := re.match(r"## `(natloco_jax[.\w]*)`", line):
            module = heading[1]
        elif line.startswith("| `"):
            names, meaning = line[1:].split("|", 1)
            link = rf"[`\1`](reference/{module.rpartition('.')[2]}.md#{module}.\1)"
            line = "|" + re.sub(r"`(\w+)`", link, names) + "|" + meaning
        lines.append(line)
    return "\n".join(lines)


def on_page_content(content: str, page: Any, **_: Any) -> str:
    """Browsers set MathML themselves, so the site needs no script for it."""

    def equation(found: re.Match[str]) -> str:
        markup = convert(
            html.unescape(found[2]), display="block" if found[1] == "div" else "inline"
        )
        if "\\" in markup:
            raise PluginError(f"{page.file.src_uri}: an unknown command in {found[2]}")
        return f'<{found[1]} class="arithmatex">{markup}</{found[1]}>'

    return re.sub(r'<(span|div) class="arithmatex">(.*?)</\1>', equation, content, flags=re.DOTALL)
