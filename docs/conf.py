"""The manual as a site, built by `make docs`. The pages are plain Markdown, so whatever only Sphinx reads is here."""

import re
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import pimcqr

project = html_title = "pimcqr"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

# The source folder is the checkout, so that a link means the same here as on a git host.
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "CHANGELOG.md", "docs", "docs/*.md"]
exclude_patterns = [".*", "build", "runs"]

myst_heading_anchors = 4
myst_fence_as_directive = ["math"]
smartquotes = False
default_role = "literal"
autodoc_default_options = {
    "members": True,
    "member-order": "bysource",
    "inherited-members": "BaseModel,BaseException,list,dict",
    "exclude-members": "from_counts,model_config",
}
napoleon_use_ivar = True

html_theme = "furo"
html_theme_options = {"light_css_variables": {"code-font-size": "72%"}}  # so that 100 columns fit
html_math_renderer = "mathml"
html_copy_source = html_show_copyright = False


def add_directives(app: Sphinx, page: str, source: list[str]) -> None:
    """The README's table of pages becomes the site's contents, and the reference gets its docstrings."""
    if page == root_doc:
        pages = re.findall(r"^\| \[.*?\]\((.*?)\.md\)", source[0], re.MULTILINE)
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", *pages, "```"])
    elif page == "docs/python":
        for title, kind in (("Functions", "function"), ("Classes", "class")):
            names = [name for name in pimcqr.__all__ if name.islower() == (kind == "function")]
            entries = "".join(f".. auto{kind}:: pimcqr.{name}\n" for name in names)
            source[0] += f"\n### {title}\n\n```{{eval-rst}}\n{entries}```\n"


def without_constructor(app: Sphinx, kind: str, *details: object) -> tuple[str, None] | None:
    """Functions make the classes' instances, so their constructors are not for users."""
    *_, signature, _ = details
    return ("", None) if kind == "class" and signature else None


def write_mathml(writer: HTML5Translator, equation: nodes.math_block) -> None:
    """Browsers draw MathML themselves, so an equation needs no script and no network."""
    mathml = convert(equation.astext(), display="block")
    writer.body.append(mathml.replace("<math ", '<math style="padding: 0.6em 0; overflow-y: hidden" ', 1))
    raise nodes.SkipNode


def add_index(app: Sphinx, error: Exception | None) -> None:
    if not error:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", add_directives)
    app.connect("autodoc-process-signature", without_constructor)
    app.connect("build-finished", add_index)
