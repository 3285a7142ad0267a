"""Whether a label says yes or no, as far as its words tell."""

import re
from collections.abc import Sequence

from spillover.base.names import canonical

_NO = re.compile(
    r"\b(?:no|not|non|none|never|without|false|absent|negative|neg|\w+n['’]t|didnt"
    r"|un(?:treated|checked|selected|vaccinated|enrolled|exposed|assigned|insured|employed)"
    r"|ineligible|non(?:poor|participant|user|complier|smoker)s?|refused|declined"
    r"|controls?|ctrl|placebo|comparison|sham|wait.?list|usual|standard (?:of )?care|status quo"
    r"|não|nao|nein|nee|sin|sans|témoin|controle|contrôle|kontroll\w*)\b"
)
_YES = re.compile(
    r"\b(?:yes|true|present|positive|pos|treat(?:ed|ment)?|intervention|checked|selected|offered"
    r"|enrol+ed|received|attended|accepted|took|participa\w+|program(?:me)?|vaccin\w+|exposed"
    r"|eligible|experimental|si|sí|sim|oui|ja|trata\w+|traité)\b"
)
_LETTERS = {"y": True, "n": False}


def sense(label: str) -> bool | None:
    """A denial outranks the word that it denies, as in 'Not enrolled'."""
    words = canonical(label).replace("_", " ")
    if _NO.search(words):
        return False
    return True if _YES.search(words) else _LETTERS.get(words)


def which_is_yes(labels: Sequence[str]) -> int | None:
    """The place of the one that says yes, among two labels."""
    if len(labels) != 2:
        return None
    first, second = ({True: 1, None: 0, False: -1}[sense(label)] for label in labels)
    return None if first == second else int(second > first)
