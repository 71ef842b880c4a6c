"""Sphinx's settings. `make docs` builds the site into docs/_build, and needs no network."""

import sys
from pathlib import Path

from numpydoc.xref import DEFAULT_LINKS

import bayeslabels

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project = "bayeslabels"
release = bayeslabels.__version__
html_title = project
html_show_copyright = False
html_show_sourcelink = False

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "myst_nb",
    "sphinxarg.ext",
    "sphinx_copybutton",
    "pages",
    "public_names",
    "mathml",
]
exclude_patterns = ["_build"]
templates_path = ["_templates"]

# Markdown and notebooks
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # `make notebooks` runs them, and their outputs are in the repository
html_math_renderer = "mathml"

# Docstrings
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
add_module_names = False
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"
copybutton_prompt_text = r">>> |\.\.\. "
copybutton_prompt_is_regexp = True

# Other projects' inventories would need the network, so their types are linked by address.
numpydoc_xref_param_type = True
numpydoc_xref_ignore = "all"
numpydoc_xref_aliases = {
    name: f"`{name} <{address}>`__"
    for name, address in {
        "pymc.Model": "https://www.pymc.io/projects/docs/en/stable/api/model.html",
        "arviz.ELPDData": "https://python.arviz.org/projects/stats/en/stable/",
        "DataTree": "https://docs.xarray.dev/en/stable/generated/xarray.DataTree.html",
    }.items()
}
numpydoc_xref_aliases |= {name: name for name in DEFAULT_LINKS}  # which need inventories too

html_theme = "pydata_sphinx_theme"
html_theme_options = {"header_links_before_dropdown": 6, "navbar_align": "left"}
html_sidebars = {"tutorial": []}
html_static_path = ["_static"]
html_css_files = ["site.css"]
