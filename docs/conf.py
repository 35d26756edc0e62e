"""Sphinx's settings. `python -m sphinx -W docs build/manual` builds the manual."""

import sys
from pathlib import Path

import rarefit

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project = "rarefit"
release = version = rarefit.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_copybutton",
    "sphinx_gallery.gen_gallery",
    "plain_links",
]
exclude_patterns = ["_site"]
templates_path = ["_site/templates"]

# Only syntax that also reads as plain Markdown.
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "literal"
smartquotes = False  # they would curl the quotes of default="auto"
autodoc_typehints = "none"
numpydoc_class_members_toctree = False
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": "",
    "abort_on_example_error": True,
    "capture_repr": (),
    "download_all_examples": False,
    "remove_config_comments": True,
    "within_subsection_order": "ExampleTitleSortKey",
    "write_computation_times": False,
}

html_theme = "furo"
html_title = f"rarefit {release}"
html_show_copyright = False
html_static_path = ["_site/static"]
html_css_files = ["manual.css"]
copybutton_exclude = ".linenos, .gp, .go"
