"""The manual as a site. From the root of the clone: sphinx-build -W -c docs . build/site"""

import re
import shutil

from nhtn import __version__

project, release = "nhtn", __version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc, include_patterns = "README", ["README.md", "docs/*.md", "notebooks/*.ipynb"]
html_theme, html_show_copyright, html_show_sourcelink = "furo", False, False
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
# The tests run the notebooks, and their stored outputs are from the full sizes.
nb_execution_mode = "off"
default_role, autodoc_typehints, autodoc_member_order = "code", "none", "bysource"
napoleon_use_ivar = True


def add_contents(app, name, source):
    """The tables of the README give the order of the pages."""
    if name == root_doc:
        for caption, folder in ("Manual", "docs"), ("Notebooks", "notebooks"):
            pages = re.findall(rf"\]\(({folder}/[\w-]+)\.\w+\)", source[0].partition("## Read on")[2])
            source[0] += "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```", ""])


def escape_kets(app, what, name, member, options, lines):
    """In reStructuredText, bars and stars are markup."""
    lines[:] = [re.sub(r"``.*?``|`.*?`|[|*]", lambda x: x[0] if "`" in x[0] else "\\" + x[0], line) for line in lines]


def end_parameters(app, what, name, member, options, lines):
    """It takes two empty lines to tell napoleon that this sentence is no parameter."""
    lines[:] = "\n".join(lines).replace("\nThe other ", "\n\nThe other ").split("\n")


def add_index(app, error):
    if not error:
        shutil.copy(app.outdir / "README.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", add_contents)
    # These come before napoleon adds markup of its own.
    app.connect("autodoc-process-docstring", end_parameters, priority=100)
    app.connect("autodoc-process-docstring", escape_kets, priority=100)
    app.connect("build-finished", add_index)
