"""Sphinx's settings. Run `make docs`, which prepares the pages first."""

import inspect
import re
from pathlib import Path

import gpmix_nb

project = html_title = "gpmix_nb"
release = gpmix_nb.__version__
language = "en"  # With "en_GB", the search page throws an error.
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

nb_execution_mode = "off"
nb_merge_streams = True
nb_code_prompt_show, nb_code_prompt_hide = "Show the imports", "Hide the imports"
nb_render_markdown_format = "myst"  # so that a cell's Markdown output can hold tables and links to chapters
myst_enable_extensions = ["dollarmath", "amsmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 3
mathjax_path = "https://cdn.jsdelivr.net/npm/mathjax@3.2.2/es5/tex-svg-full.js"

default_role = "literal"
add_module_names = False
toc_object_entries_show_parents = "hide"
autodoc_default_options = {
    "members": True,
    "member-order": "bysource",
    "exclude-members": "set_fit_request, set_predict_request, set_score_request",  # added by scikit-learn
}
autodoc_inherit_docstrings = False
napoleon_use_param = False  # "lower, upper" stays one entry
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False
python_maximum_signature_line_length = 90

html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["book.css"]
html_search_scorer = str(Path(__file__).with_name("scorer.js"))
html_copy_source = False
html_show_copyright = False


def plain_signature(app, kind, name, value, options, signature, returns):
    """Show names and defaults, and leave the arguments' types and shapes to the docstring."""
    if signature is None or not callable(value):
        return None
    full = inspect.signature(value)
    bare = [p.replace(annotation=p.empty) for p in full.parameters.values() if p.name not in ("self", "cls")]
    if returns:
        returns = re.sub(r"~?[\w.]*(ndarray\[tuple\[[^]]*\], [\w.~]*dtype|NDArray)\[[^]]*\]\]?", "Array", returns)
    return str(inspect.Signature(bare)), returns


def setup(app):
    app.connect("autodoc-process-signature", plain_signature)
