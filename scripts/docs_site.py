"""These hooks of MkDocs build the site from the pages as a code host shows them, so that both have the same links."""

import logging
import posixpath
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from markdown.inlinepatterns import ReferenceInlineProcessor
from mkdocs.structure.files import File, Files
from pymdownx.slugs import slugify

_ROOT = Path(__file__).parents[1]
# The site has the layout of the repository, and these of its files.
_SOURCES = (
    *("README.md", "CITATION.cff", "docs/**/*.*", "conf/**/*.yaml", "examples/**/*.*", "results/tuning/*.md"),
    *(f"results/reference/**/{name}" for name in ("REPORT.md", "*.png", "*.pdf", "claims.csv")),
)
_log = logging.getLogger("mkdocs.hooks.docs_site")  # its warnings fail a strict build


def _typeset(source: str, *_: Any, **__: Any) -> str:
    """Return a block of LaTeX as MathML, which a browser renders without a script."""
    try:
        mathml = str(convert(source, display="block"))
    except Exception as error:  # Markdown would hide it, and show the block as code
        _log.warning("This formula cannot be typeset (%r): %s", error, source)
        return ""
    if unknown := re.search(r"\\[a-zA-Z]+", mathml):
        _log.warning("The command %s cannot be typeset: %s", unknown[0], source)
    return mathml


def on_config(config: Any) -> None:
    fence = {"name": "math", "class": "math", "format": _typeset}
    config.mdx_configs["pymdownx.superfences"] = {"custom_fences": [fence]}
    # As in CommonMark, a space ends a link. Otherwise a shape such as ([U,] [K,] M, T) would be taken for one.
    ReferenceInlineProcessor.RE_LINK = re.compile(r"\[([^\]]*)\]")
    config.mdx_configs["toc"]["slugify"] = slugify(case="lower")


def on_files(files: Files, config: Any) -> Files:
    paths = sorted({path.relative_to(_ROOT).as_posix() for pattern in _SOURCES for path in _ROOT.glob(pattern)})
    own = [File(path, str(_ROOT), config.site_dir, use_directory_urls=False) for path in paths]
    return Files([*(file for file in files if file.src_dir != config.docs_dir), *own])


def on_page_markdown(markdown: str, page: Any, files: Files, **_: Any) -> None:
    """Check the links in HTML tags, which MkDocs ignores."""
    for target in re.findall(r'<(?:img src|a href)="([^"]+)"', markdown):
        if posixpath.normpath(posixpath.join(posixpath.dirname(page.file.src_uri), target)) not in files.src_uris:
            _log.warning("%s links to %s, which is not on the site.", page.file.src_uri, target)
