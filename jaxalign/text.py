"""Reading a text file that any editor or spreadsheet may have saved."""

from pathlib import Path

from jaxalign.errors import InputError

_ENCODINGS = ("utf-8", "cp1252", "latin-1")


def decoded(data: bytes, name: object) -> str:
    """UTF-8, Windows-1252, or UTF-16 with its byte-order mark. `name` says in an error what the bytes are from."""
    from bs4.dammit import UnicodeDammit

    text = (data and UnicodeDammit(data, user_encodings=_ENCODINGS).unicode_markup) or ""
    if "\0" in text:
        raise InputError(f"{name} is not text in a known encoding; save it as UTF-8.")
    return text


def read_text(path: Path, largest: int) -> str:
    """The file's text, with `\\n` for every kind of line end. `largest` is in bytes."""
    try:
        if path.stat().st_size > largest:
            raise InputError(
                f"{path} is over {largest / 2**20:,.0f} MB, the limit for such a file; check the path, or split it."
            )
        with path.open("rb") as file:
            data = file.read(largest)
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}); check the path.") from None
    return decoded(data, path).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
