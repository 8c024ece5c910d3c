"""JSON and XML, parsed within limits, to the largest table that they hold."""

import json
import re
from collections import Counter, defaultdict
from typing import Any, Literal
from xml.etree.ElementTree import Element, ParseError

from mqrlr.core.errors import InputError
from mqrlr.io.files import entsoe, entsoe_prices
from mqrlr.io.files.fetch import File
from mqrlr.io.files.formats import UnreadContentError, decode
from mqrlr.io.files.nested import flatten, largest_table
from mqrlr.io.files.paging import paging_of
from mqrlr.io.files.typed import Columns, python_cells

#: What a market document is asked for, since one kind must not pass for another.
Content = Literal["generation", "prices"]

#: Parsed, a document takes about ten times its size in memory.
MAX_BYTES = 2**28
MAX_DEPTH = 32

_TOO_DEEP = f"{{}} is nested over the limit of {MAX_DEPTH} levels deep."
_NODES = (dict, list, Element)
_NOT_BLANK = re.compile(r"[^\s\x1a\x1e]")
#: What may come before JSON: comments, and the call of which it is the argument in JSONP.
_PROLOGUE = r"(?:(?:(?://|#)[^\n]*\n|/\*[^*]*\*/)\s*)*([\w.$]+\s*\(\s*)?"


def kind_of(file: File) -> str | None:
    """Either "JSON" or "XML"; None for anything else, a web page too."""
    start = file.content[:400].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    if re.match(rb'%b(?:\{\s*["}]|\[\s*[{\[\]])' % _PROLOGUE.encode(), start):
        return "JSON"
    is_markup = re.match(rb"<[?!]|<[a-zA-Z][\w:.-]*(?:\s|>\s*<)", start)
    return "XML" if is_markup and not re.search(rb"(?i)<(?:!doctype )?html", start) else None


def read_document(
    file: File, encoding: str | None, holds: Content
) -> tuple[Columns, str, dict[str, Any]]:
    """Its columns, its format, and what else it tells of a `Table`."""
    if len(file.content) > MAX_BYTES:
        raise InputError(
            f"{file.name} is over the limit of {MAX_BYTES // 2**20} MiB for JSON and XML. Split "
            "it, or export CSV or Parquet."
        )
    notes: list[str] = []
    if (described := kind_of(file)) == "JSON":
        document = _parse_json(decode(file, encoding)[0], file.name)
    elif entsoe.is_market_document(root := _parse_xml(file, encoding)):
        points = entsoe_prices.points if holds == "prices" else entsoe.points
        document, described = points(root, file.name, notes), "XML, ENTSO-E market document"
    elif root.tag == "kml":
        raise UnreadContentError(
            f"{file.name} is KML, as DWD's MOSMIX forecasts are, which is not read. Convert it to "
            "CSV with a row for each time and a column such as wind_speed_10m, which is MOSMIX's "
            "FF. The package wetterdienst exports MOSMIX as tables."
        )
    else:
        document = _as_json(root, _repeated_tags(root))
    if not (table := largest_table(document, file.name)):
        beginning = file.content.lstrip()[:80].decode(errors="replace")
        raise InputError(
            f"{file.name} is not a table: it begins {beginning!r}. "
            "It needs a list of records, or arrays of equal length, with a time for each value."
        )
    columns = [(name, python_cells(column)) for name, column in table.columns.items()]
    fields = (" ".join(f"{k}: {x}".split()) for k, x in table.fields.items() if x not in (None, ""))
    stated = {"preamble": "\n".join(fields), "paging": paging_of(flatten(document))}
    return columns, str(described), stated | {"notes": tuple(notes)}


def _parse_json(text: str, name: str) -> Any:
    """Several documents in a row, as in JSON Lines, make a list."""
    prologue = re.match(rf"\s*{_PROLOGUE}", text)
    assert prologue
    text = text.rstrip("; \t\r\n").removesuffix(")") if prologue[1] else text
    decoder, documents, place = json.JSONDecoder(), [], prologue.end()
    while following := _NOT_BLANK.search(text, place):
        try:
            document, place = decoder.raw_decode(text, following.start())
        except RecursionError:
            raise InputError(_TOO_DEEP.format(name)) from None
        except ValueError as error:
            raise InputError(f"{name} is not valid JSON: {error}. Is it cut short?") from None
        documents.append(document)
    _check_depth(documents, name)
    return documents[0] if len(documents) == 1 else documents


def _parse_xml(file: File, encoding: str | None) -> Element:
    """Without document types, and so without entities. Tags lose their namespaces."""
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import fromstring

    source = decode(file, encoding)[0].lstrip() if encoding else file.content.lstrip(b" \t\r\n")
    try:
        root: Element = fromstring(source, forbid_dtd=True)
    except DefusedXmlException:
        raise InputError(
            f"{file.name} declares a document type or entities, which are not read. Remove its "
            "<!DOCTYPE>."
        ) from None
    except (ParseError, LookupError, ValueError) as error:
        raise InputError(f"{file.name} is not valid XML: {error}. Is it cut short?") from None
    _check_depth([root], file.name)
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def _check_depth(level: list[Any], name: str) -> None:
    for _ in range(MAX_DEPTH):
        inside = (x.values() if isinstance(x, dict) else x for x in level if isinstance(x, _NODES))
        level = [item for items in inside for item in items if isinstance(item, _NODES)]
    if level:
        raise InputError(_TOO_DEEP.format(name))


def _repeated_tags(root: Element) -> set[tuple[str, str]]:
    """Each parent's tag with that of children of which some such parent has several."""
    return {
        (parent.tag, tag)
        for parent in root.iter()
        if len({child.tag for child in parent}) < len(parent)
        for tag, count in Counter(child.tag for child in parent).items()
        if count > 1
    }


def _as_json(element: Element, repeated: set[tuple[str, str]]) -> Any:
    """Attributes and children by name. The `repeated` make a list, even where there is one."""
    children, text = defaultdict(list), (element.text or "").strip()
    for child in element:
        children[child.tag].append(_as_json(child, repeated))
    fields: dict[str, Any] = {name.rpartition("}")[2]: x for name, x in element.attrib.items()}
    fields |= {tag: x if (element.tag, tag) in repeated else x[0] for tag, x in children.items()}
    return fields | ({"value": text} if text else {}) if fields else text
