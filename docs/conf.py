"""Sphinx's settings for the manual, which `make docs` builds. The site works from disk, with no network."""

import sys
from pathlib import Path

import sojourn

HERE = Path(__file__).parent
sys.path[:0] = [str(HERE), str(HERE / "_site")]

project, release = "sojourn", sojourn.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton", "pages", "mathml", "epi"]
source_suffix = {".md": "markdown"}
smartquotes = False  # it would turn the hyphens of a flag into a dash

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = myst_dmath_allow_digits = False
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3

autodoc_class_signature = "separated"
autodoc_member_order = "bysource"
autodoc_typehints = "signature"
python_use_unqualified_type_names = True
maximum_signature_line_length = 80
toc_object_entries_show_parents = "hide"

highlight_language = "none"
html_theme = "furo"
html_title = f"sojourn {release}"
html_math_renderer = "mathml"
html_static_path = ["_site/manual.css"]
html_css_files = ["manual.css"]
html_copy_source = html_show_copyright = False
html_show_search_summary = False  # a page that is opened from disk may not read the others

copybutton_prompt_text = "$ "
copybutton_line_continuation_character = "\\"
