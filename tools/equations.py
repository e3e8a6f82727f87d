"""A Markdown extension that turns LaTeX into MathML, so that the manual needs no network."""

import html
import re

from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.postprocessors import Postprocessor

# As the extension pymdownx.arithmatex marks them.
_EQUATION = re.compile(r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', re.DOTALL)


def _typeset(found: re.Match[str]) -> str:
    tag, latex = found.groups()
    # The converter spaces a plain bar as an operator, and a function's name not at all.
    latex = re.sub(r"\|(.*?)\|", r"{\\lvert \1 \\rvert}", html.unescape(latex))
    latex = re.sub(r"\\(?:cos|sin|exp)(?:\^2)?", r"\\,\g<0>\\,", latex)
    mathml = convert(latex, display="block" if tag == "div" else "inline")
    return f'<{tag} class="equation">{mathml}</{tag}>'


class _Typesetter(Postprocessor):
    def run(self, text: str) -> str:
        return _EQUATION.sub(_typeset, text)


class Equations(Extension):
    def extendMarkdown(self, md: Markdown) -> None:
        md.postprocessors.register(_Typesetter(md), "equations", 0)


def makeExtension() -> Equations:
    return Equations()
