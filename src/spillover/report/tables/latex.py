"""Users' text as LaTeX that compiles under pdfLaTeX, XeLaTeX and LuaLaTeX."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import groupby

_SPECIAL = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"},
    "†": r"\dag{}",
}
_MATHEMATICS = dict(
    zip(
        "−≤≥≠≈∞√∑′αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
        r"""- \leq \geq \neq \approx \infty \surd \Sigma {}' \alpha \beta \gamma \delta \varepsilon
        \zeta \eta \theta \iota \kappa \lambda \mu \nu \xi \pi \rho \sigma \tau \upsilon \varphi
        \chi \psi \omega \Gamma \Delta \Theta \Lambda \Xi \Pi \Sigma \Phi \Psi \Omega""".split(),  # noqa: SIM905
        strict=True,
    )
)
# pdfLaTeX's default font encoding lacks these, and T1 has them.
_T1_SYMBOLS = {
    **{"Ð": "DH", "ð": "dh", "Þ": "TH", "þ": "th", "Đ": "DJ", "đ": "dj", "Ŋ": "NG", "ŋ": "ng"},
    **{"«": "guillemotleft", "»": "guillemotright", "‹": "guilsinglleft", "›": "guilsinglright"},
    **{"‚": "quotesinglbase", "„": "quotedblbase"},
}
_ALWAYS = {
    **_SPECIAL,
    **{mark: rf"\UseTextSymbol{{T1}}{{\{name}}}" for mark, name in _T1_SYMBOLS.items()},
    **{
        letter: rf"\UseTextAccent{{T1}}{{\k}}{{{unicodedata.normalize('NFD', letter)[0]}}}"
        for letter in "ĄąĘęĮįŲųǪǫ"
    },
    "˛": r"\UseTextAccent{T1}{\k}{}",
}
# What every engine sets with its default fonts.
_PLAIN = re.compile(r"(?![ĦħĸĿŀŉŦŧ])[ -~¡-žȘșȚț–—‘’“”‡•…‰₦₩₫€₱№™←→]")
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030c\u0323", "`'^~=u.\"vd", strict=True)
)
_FAR_EASTERN = ("CJK", "HIRAGANA", "KATAKANA", "HANGUL", "IDEOGRAPHIC", "FULLWIDTH")
_DEFINITIONS = r"""% Letters that the document's fonts lack appear as code points. To show them,
% use XeLaTeX or LuaLaTeX with fontspec, and put this in the preamble:
%   \newfontfamily\spilloverfont{A FONT THAT HAS THEM}
\providecommand\spilloverfont{}
% The arguments: a letter to test for, the text, and what stands in for it.
\providecommand\spillovertext[3]{\ifdefined\Umathchar
  \ifx\protect\relax
    \iffontchar\font`#1 #2\else{\spilloverfont\iffontchar\font`#1 #2\else#3\fi}\fi
  \else#2\fi
  \else\ifcsname u8:\detokenize{#1}\endcsname#2\else#3\fi\fi}
\providecommand\spillovercjk[3]{\ifdefined\CJKfamily#2\else\spillovertext{#1}{#2}{#3}\fi}"""


def _script(mark: str) -> str:
    """Nothing for what needs no special font. Letters of one script are set together."""
    if mark in _ALWAYS or _PLAIN.match(mark):
        return ""
    script = re.split("[ -]", unicodedata.name(mark, "UNNAMED"))[0]
    # Fonts cover Latin letters and symbols only in part, so each is tested alone.
    return mark if script == "LATIN" or unicodedata.category(mark)[0] not in "LM" else script


def _stand_in(mark: str) -> str:
    text, *accents = list(unicodedata.normalize("NFD", mark))
    if not (text.isascii() and accents and set(accents) <= _ACCENTS.keys()):
        return f"{{[}}U+{ord(mark):04X}{{]}}\\allowbreak{{}}"
    for accent in sorted(accents, key=unicodedata.combining, reverse=True):
        text = f"\\{_ACCENTS[accent]}{{{text}}}"
    return text


def _set(script: str, run: str) -> str:
    if not script:
        return "".join(_ALWAYS.get(mark, mark) for mark in run)
    # A Greek letter alone is a symbol, and several are a word.
    if len(set(run)) == 1 and run[0] in _MATHEMATICS:
        return f"${_MATHEMATICS[run[0]]}${{}}" * len(run)
    command = "cjk" if unicodedata.name(run[0], "").startswith(_FAR_EASTERN) else "text"
    return f"\\spillover{command}{{{run[0]}}}{{{run}}}{{{''.join(map(_stand_in, run))}}}"


def escape(text: str) -> str:
    """Lines that hold it must go through `fragment`, which defines the commands that it uses."""
    text = unicodedata.normalize("NFC", " ".join(text.split()))
    text = re.sub(r"[\x00-\x1f\x7f-\x9f]", "", text)
    escaped = "".join(_set(script, "".join(run)) for script, run in groupby(text, _script))
    return re.sub(r"(?<![\w-])-(?=\d)", "$-$", escaped)


def fragment(lines: Sequence[str]) -> str:
    """A file to `\\input`: what it needs of the document, then the lines."""
    definitions = [_DEFINITIONS] * any("\\spillover" in line for line in lines)
    return "\n".join([r"% Needs \usepackage{booktabs}", *definitions, *lines, ""])
