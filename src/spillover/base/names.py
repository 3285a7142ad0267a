"""When two names, or two values, count as the same."""

import unicodedata


def tidy(text: str) -> str:
    """`text` without stray spaces, and with accents in one canonical form."""
    return " ".join(unicodedata.normalize("NFC", text).replace("\ufeff", "").split())


def fold(text: str) -> str:
    """The form in which two values count as the same."""
    return tidy(unicodedata.normalize("NFKC", text)).casefold().removesuffix(".")


def fold_name(name: str) -> str:
    """The form in which two column names count as the same."""
    return fold(name.replace("_", " "))
