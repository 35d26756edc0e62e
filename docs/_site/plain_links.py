"""A Sphinx extension that gives the site links which the pages, as plain files, cannot hold.

A link to an example's script goes to its page in the gallery, and a public name in backticks goes
to the API reference.
"""

import re

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.transforms import SphinxTransform

import rarefit

_SCRIPT = re.compile(r"\]\((?:\.\./)+examples/(\w+)\.py\)")
_NAME = re.compile(r"(rf\.|rarefit\.)?(\w+)((?:\.\w+)?)(?:\(.*\))?", re.DOTALL)


def _link_examples(app: Sphinx, page: str, source: list[str]) -> None:
    source[0] = _SCRIPT.sub(r"](/gallery/\1.rst)", source[0])


def _public_name(text: str) -> str | None:
    """A function needs its prefix, as a bare `estimate` is more often the method."""
    match = _NAME.fullmatch(text)
    if match and match[2] in rarefit.__all__ and (match[1] or not match[2].islower()):
        return f"rarefit.{match[2]}{match[3]}"
    return None


class _LinkNames(SphinxTransform):
    default_priority = 500

    def apply(self, **kwargs: object) -> None:
        linked = nodes.reference, nodes.title, addnodes.pending_xref
        for literal in list(self.document.findall(nodes.literal)):
            name = _public_name(literal.astext())
            if name and not isinstance(literal.parent, linked):
                link = addnodes.pending_xref("", refdomain="py", reftype="obj", reftarget=name)
                link += literal.deepcopy()
                literal.replace_self(link)


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", _link_examples)
    app.add_transform(_LinkNames)
    return {"parallel_read_safe": True}
