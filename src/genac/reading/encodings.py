"""The encoding of a text file."""

import codecs
import itertools
import logging
import re

from charset_normalizer import from_bytes

from genac.reading.options import option

log = logging.getLogger(__name__)

MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def wide_encoding(raw: bytes) -> str | None:
    """UTF-16 or UTF-32, which the first bytes show."""
    for mark, encoding in MARKS:
        if raw.startswith(mark):
            return encoding
    start = raw[:1000]
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return None


def encoding_of(raw: bytes) -> str:
    if wide := wide_encoding(raw):
        return wide
    text = "" if raw.isascii() else raw.decode("utf-8", "replace")
    # Valid accents do not arise by chance, so they outweigh a stray byte.
    strays = text.count("\ufffd")
    if not strays or (strays < 3 and re.search(r"[\xc0-\xff]", text)):
        return "utf-8-sig"
    # Digits are the same in every code page, so only names and labels are at stake.
    fields = itertools.islice(re.finditer(rb"[ -~]{0,40}[\x80-\xff][ -\xff]{0,40}", raw), 200)
    sample = b"\n".join(field[0] for field in fields)
    # A detector has too little to go on in a few Western names, where accents come singly.
    is_western = not re.search(rb"[\x80-\x9f\xa1-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample)
    guess = None if is_western else from_bytes(sample).best()
    encoding = "cp1252" if is_western else guess.encoding if guess else "latin-1"
    remedy = option("encoding", "NAME")
    log.info(f"The file is not UTF-8, and was read as {encoding}. If names look odd, set {remedy}.")
    return encoding
