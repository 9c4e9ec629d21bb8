"""From bytes to text: the encoding that a file marks, or the likeliest code page."""

import codecs
import re
import unicodedata
from collections.abc import Iterable

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = {
    "cp1250": "AL BA CZ HR HU ME PL RO SI SK YU",
    "cp1251": "BG BY KZ MK RU UA",
    "cp1253": "GR",
    "cp1254": "TR",
    "cp1257": "EE LT LV",
    "gbk": "CN",
    "cp932": "JP",
    "cp949": "KR",
}
_WESTERN = "cp1252"
# Nearly any bytes decode in these, so only the headers that a project names can speak for one.
_RARE_PAGES = (
    "iso8859-2",
    "iso8859-5",
    "iso8859-16",
    "cp1255",
    "cp1256",
    "cp437",
    "cp866",
    "koi8-r",
    "mac-roman",
    "big5",
)
# The error handler for UTF-8 files in which an old editor has left single bytes.
_STRAY_BYTES = "isogal-stray-bytes"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode(_WESTERN, "replace"), error.end


codecs.register_error(_STRAY_BYTES, _as_western)


def marked_encoding(start: bytes) -> str | None:
    """The encoding that the first bytes prove: by a byte-order mark, or by the zeros of UTF-16."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for encoding, low, high in (("utf-16-le", start[0::2], start[1::2]), ("utf-16-be", start[1::2], start[0::2])):
        if high.count(0) > 0.7 * len(high) and not low.count(0):
            return encoding
    return None


def is_wide(encoding: str | None) -> bool:
    """Whether a line end is anything but its ASCII byte, so that the file cannot be cut as it stands."""
    return encoding is not None and not "1\n".encode(encoding).endswith(b"1\n")


def decode(data: bytes, encoding: str) -> str:
    """Text with plain line ends, and without the marks and padding that no editor shows."""
    text = data.decode(encoding, _STRAY_BYTES if encoding.startswith("utf-8") else "replace")
    for found, plain in (("\r\n", "\n"), ("\r", "\n"), ("\ufeff", ""), ("\0", " "), ("\x1a", " ")):
        if found in text:
            text = text.replace(found, plain)
    return text


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def odd_lines(block: bytes) -> bytes:
    """Some lines with non-ASCII bytes, if the block is not UTF-8: the evidence for `guess_encoding`."""
    if block.isascii():
        return b""
    try:
        block.decode()
    except UnicodeDecodeError as error:
        lines = block[max(0, error.start - 50_000) : error.start + 50_000].splitlines()
        whole = lines[error.start > 50_000 : len(lines) - (error.start + 50_000 < len(block))]
        return b"\n".join(line for line in whole if not line.isascii()) or block[error.start : error.end]
    return b""


def guess_encoding(evidence: bytes, country: str, headers: Iterable[str]) -> tuple[str, str]:
    """An encoding for text that is not UTF-8, and a word as it then reads. Numbers read alike in all of them."""
    lenient = evidence.decode("utf-8", "replace")
    if len(re.findall("[^\0-\x7f\ufffd]", lenient)) > lenient.count("\ufffd"):
        encoding = "utf-8"
    else:
        local = [page for page, countries in _CODE_PAGES.items() if country.upper() in countries.split()]
        fitting = [page for page in (*local, _WESTERN, *_CODE_PAGES, "cp850", "cp852") if _decodes(evidence, page)]
        encoding = (
            _by_headers(evidence, [*fitting, *_RARE_PAGES], headers)
            or next((page for page in fitting if page in local), None)
            or _by_script(evidence, fitting)
        )
    word = re.search(r"[^\s,;|]*[^\0-\x7f][^\s,;|]*", decode(evidence, encoding))
    return encoding, word[0][:30] if word else ""


def _by_headers(evidence: bytes, pages: list[str], headers: Iterable[str]) -> str | None:
    """The first of the code pages in which the text holds the most of these headers, if it holds any."""

    def letters(text: str) -> str:
        return re.sub(r"[\s_.-]", "", unicodedata.normalize("NFKC", text).casefold())

    accented = {letters(header) for header in headers if not header.isascii()}
    texts = {page: letters(evidence.decode(page, "replace")) for page in pages if accented}
    found = {page: sum(header in text for header in accented) for page, text in texts.items()}
    return max(found, key=found.__getitem__) if any(found.values()) else None


def _by_script(evidence: bytes, fitting: list[str]) -> str:
    # Latin scripts have single accents among ASCII letters; the others have whole words of high bytes.
    if len(fitting) < 2 or not re.search(rb"[\x80-\xff]{3}", evidence):
        return fitting[0] if fitting else _WESTERN
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[^\s,;|]*[\x80-\xff][^\s,;|]*", evidence))
    best = from_bytes(words, cp_isolation=fitting).best()
    return best.encoding if best else fitting[0]
