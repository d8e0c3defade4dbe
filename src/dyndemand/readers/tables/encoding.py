"""Which encoding a text file has. No file names its code page, so its words must show it."""

import codecs
import re
from typing import NamedTuple

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # begins like UTF-16's mark, so it comes first
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# charset-normalizer cannot tell these apart on a few product names. But a wrong one of them
# rarely gives words that are spelled as in one language.
_ALPHABETS = {
    "cp1252": ("àâæçéèêëîïôœùûüäöß", "áéíóúñüçàèïò", "áâãàçéêíóôõúü", "àèéìòù", "åäöæøéü"),
    "cp1250": ("ąćęłńóśźż", "áäčďéěíĺľňóôřšťúůýž", "áéíóöőúüű", "čćđšž", "ăâîşţ"),
    "cp1254": ("çğıİöşüâ",),
}
_LOANS = "éèñüäöç"  # Western shelves hold crème, jalapeño and müsli in any language
_SIGNS = "€£¥¢°®™©§×·½¼¾²³µºª«»‘’“”„–—…•´¡¿\xa0"
_LETTER = r"[^\W\d_½¼¾²³µºª]"
_MISSPELLED = re.compile(
    rf"{_LETTER}[£¥³¼¾¿„“”…•°«»©®™§½²]{_LETTER}|[£¥]{_LETTER}"  # a sign within a word
    rf"|(?<!{_LETTER})(?![àèéáíåøöÀÈÉÅ])(?=[^\0-\x7f]){_LETTER}(?!{_LETTER})"  # a letter alone
    rf"|(?:(?=[^\0-\x7f]){_LETTER}){{5}}"  # another script
    r"|[a-z][À-ÖØ-ÞŠŽŒ]|ń[aeiou]|[b-df-hj-np-tv-z]č(?![aeiouyáéíěů])"
)
_OTHER_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp1257", "cp932", "gbk", "cp949", "cp950"]
_CELL = re.compile(rb'[^,;|\t\r\n"]+')
_CHUNK = 2**20
_MOST_CHUNKS = 8  # with other bytes than ASCII, of which the words are looked at


class UnknownEncoding(NamedTuple):
    """A file does not show its encoding."""

    example: bytes
    remedy: str


def encoding_of(content: bytes, option: str | None) -> str | UnknownEncoding:
    """A byte-order mark or valid UTF-8 comes before the option, as files may differ."""
    for mark, name in _MARKS.items():
        if content.startswith(mark):
            return name
    head = content[:400]
    for name, zeros in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if zeros.count(0) > len(zeros) / 2:
            return name
    if _is_utf8(content):
        return "utf-8"
    return option or _code_page(_cells(content))


def _is_utf8(content: bytes) -> bool:
    if content.isascii():
        return True
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(content), _CHUNK):
            decoder.decode(content[start : start + _CHUNK], final=start + _CHUNK >= len(content))
    except UnicodeDecodeError:
        return False
    return True


def _cells(content: bytes) -> list[bytes]:
    """Distinct cells with other bytes than ASCII. At least one of them is not UTF-8."""
    cells: dict[bytes, None] = {}
    start = seen = 0
    while start < len(content):
        end = content.find(b"\n", start + _CHUNK) + 1 or len(content)
        chunk, start = content[start:end], end
        if not chunk.isascii() and (seen < _MOST_CHUNKS or all(map(_is_utf8, cells))):
            cells |= dict.fromkeys(cell for cell in _CELL.findall(chunk) if not cell.isascii())
            seen += 1
    return list(cells)


def _code_page(cells: list[bytes]) -> str | UnknownEncoding:
    foreign = [cell for cell in cells if not _is_utf8(cell)]
    if len(foreign) <= len(cells) / 2:
        return UnknownEncoding(
            foreign[0],
            "It is not UTF-8, though other text of the file is. Type it again, or save the whole "
            "file in one encoding.",
        )
    sample = b"\n".join(cells)
    readings = {page: sample.decode(page, "replace") for page in _ALPHABETS}
    fitting = [page for page, text in readings.items() if _is_spelled_well(text, page)]
    if len({readings[page] for page in fitting}) == 1:
        return fitting[0]
    pages = fitting or _likely_pages(sample)
    example = max(foreign, key=lambda cell: len({cell.decode(p, "replace") for p in pages}))
    offers = [
        f"data.format.encoding={page} if it reads '{example.decode(page, 'replace').strip()}'"
        for page in pages
    ]
    return UnknownEncoding(
        example,
        f"The file is not UTF-8, and does not show its code page. Set {', or '.join(offers)}. "
        "Or save the file as UTF-8.",
    )


def _is_spelled_well(text: str, page: str) -> bool:
    letters = {c if c == "İ" else c.lower() for c in set(text) - set(_SIGNS) if not c.isascii()}
    letters -= set(_LOANS if page == "cp1252" else "")
    return any(letters <= set(own) for own in _ALPHABETS[page]) and not _MISSPELLED.search(text)


def _likely_pages(sample: bytes) -> list[str]:
    from charset_normalizer import from_bytes  # slow to import, and needed only for a message

    matches = from_bytes(sample, cp_isolation=[*_ALPHABETS, *_OTHER_PAGES])
    pages = [match.encoding for match in matches]
    return list(dict.fromkeys([*pages[:4], "cp1252"]))
