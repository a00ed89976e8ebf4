"""What MkDocs does for this manual beyond its theme. The site asks nothing of any server, and opens from the disk."""

import html
import json
import logging
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert

_README = Path(__file__).parents[1] / "README.md"
_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_PLAIN_BAR = re.compile(r"<mo(?![^>]*stretchy)(?=[^>]*>&#x0*(?:7C|2016);)")  # as in LaTeX, it should not grow
_LOG = logging.getLogger("mkdocs.manual")  # a warning here fails the build

# A page that is opened from the disk may not load a worker from a file, but may make one from a string.
_WORKER_FROM_STRING = """
if (location.protocol === "file:") {
  const source = URL.createObjectURL(new Blob([%s], { type: "text/javascript" }));
  window.Worker = class extends Worker { constructor() { super(source); } };
}
"""


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """The front page is the README, whose links then start inside docs/."""
    if page.file.src_uri != "index.md":
        return markdown
    return re.sub(r'(\]\(|src=")docs/', r"\1", _README.read_text(encoding="utf-8"))


def on_page_content(content: str, page: Any, **_: Any) -> str:
    """Equations become MathML, which browsers typeset by themselves."""

    def typeset(match: re.Match[str]) -> str:
        tag, latex = match[1], html.unescape(match[2]).strip()
        latex = latex.replace("{aligned}", "{align*}")  # the converter knows only the second
        mathml = convert(latex, display="block" if tag == "div" else "inline")
        mathml = _PLAIN_BAR.sub('<mo stretchy="false"', mathml)
        if unknown := re.search(r">(\\[A-Za-z]+|&)<", mathml):
            _LOG.warning("%s: cannot typeset %s in %s", page.file.src_uri, unknown[1], latex)
        return f'<{tag} class="equation">{mathml}</{tag}>'

    if "$$" in re.sub(r"<code.*?</code>", "", content, flags=re.DOTALL):
        _LOG.warning("%s: an equation in $$ needs a blank line before and after it", page.file.src_uri)
    return _EQUATION.sub(typeset, content)


def on_post_build(config: Any) -> None:
    """Search needs its index and its worker as scripts. The theme's own plugin for this fetches code from the web."""
    site = Path(config.site_dir)
    index = (site / "search" / "search_index.json").read_text(encoding="utf-8")
    (site / "search" / "search_index.js").write_text(f"var __index = {index}", encoding="utf-8")
    (worker,) = site.glob("assets/javascripts/workers/search.*.min.js")
    script = _WORKER_FROM_STRING % json.dumps(worker.read_text(encoding="utf-8"))
    (site / "search" / "from_disk.js").write_text(script, encoding="utf-8")
