"""Checking that a study's data file is there and is the one that the study expects."""

from pathlib import Path

from spillover.base.errors import InputError
from spillover.base.files import sha256
from spillover.study.links import Distance, Links
from spillover.study.settings import Data


def links_checksum(links: Links | Distance | None) -> str | None:
    """The SHA-256 of the edge list, if the study has one."""
    if links is None or links.columns:
        return None
    if links.path is None:
        raise InputError(f"the key '{links.key}.path' is required. Add it to the study.")
    try:
        return sha256(Path(links.path))
    except OSError as error:
        raise InputError(
            f"{links.path}: cannot open the {links.noun} ({error.strerror}). Put it at that path, "
            f"or correct {links.key}.path."
        ) from None


def data_checksum(data: Data) -> str:
    """The SHA-256 of the data file."""
    if data.path is None:
        raise InputError("the key 'data.path' is required. Add it to the study, or pass --data.")
    try:
        checksum = sha256(Path(data.path))
    except OSError as error:
        source = f" Where to get it: {data.source.strip()}" if data.source else ""
        raise InputError(
            f"{data.path}: cannot open the data file ({error.strerror}). Put it at that path, "
            f"correct data.path, or pass --data FILE.{source}"
        ) from None
    if data.sha256 and data.sha256.lower() != checksum:
        raise InputError(
            f"{data.path}: wrong checksum. data.sha256 expects {data.sha256}, but the file's "
            f"SHA-256 is {checksum}. Get the file again, or update data.sha256 if it was meant to "
            "change."
        )
    return checksum
