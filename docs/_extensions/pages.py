"""Make a site of Markdown pages that were written to be read in the repository.

The notebooks and the reports lie outside docs/, so they are copied in for the time of a build, and
links follow them. A page of contents has plain links, from which its table of contents is made.
"""

import os
import re
import shutil
from pathlib import Path

DOCS = Path(__file__).parents[1]
ROOT = DOCS.parent
COPIES = {ROOT / "models": DOCS / "notebooks", ROOT / "reports": DOCS / "reports"}
CONTENTS = (
    "index",
    "guides",
    "models/README",
    "notebooks/README",
    "reference/README",
    "reports/README",
)
LINK = re.compile(r"\[([^\[\]]*)\]\((?!https?:|#)([^)#\s]+)(#[^)]*)?\)")


def copy_in(app, config):
    remove_copies(app, None)
    for folder, copy in COPIES.items():
        shutil.copytree(folder, copy, ignore=shutil.ignore_patterns("*.py", "__pycache__", ".*"))


def remove_copies(app, error):
    for copy in COPIES.values():
        shutil.rmtree(copy, ignore_errors=True)


def moved(path, moves):
    """Give a path's new place, if it lies in a folder that has moved."""
    for old, new in moves:
        if path.is_relative_to(old):
            return new / path.relative_to(old)
    return path


def rewrite(app, name, source):
    """Point a page's links at the copies, and add any table of contents."""
    page = Path(app.env.doc2path(name))
    if page.suffix == ".rst":
        return
    original = moved(page, [(copy, folder) for folder, copy in COPIES.items()])
    entries = {}

    def relinked(link):
        text, address, anchor = link.groups(default="")
        target = (original.parent / address).resolve()
        if target.suffix != ".py":
            target = moved(target, COPIES.items())

        address = Path(os.path.relpath(target, page.parent)).as_posix()
        if target.suffix in (".md", ".ipynb") and not address.startswith(".."):
            entries.setdefault(address, text if name == "index" else "")
        return f"[{text}]({address}{anchor})"

    source[0] = LINK.sub(relinked, source[0])
    if name in CONTENTS:
        lines = [f"{text} <{address}>" if text else address for address, text in entries.items()]
        source[0] += "\n".join(["\n```{toctree}", ":hidden:", *lines, "```\n"])


def setup(app):
    app.connect("config-inited", copy_in)
    app.connect("source-read", rewrite)
    app.connect("build-finished", remove_copies)
    return {"parallel_read_safe": True}
