"""JSON and XML, parsed within limits, to the largest table that they hold."""

import io
import json
import re
from collections import defaultdict
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from mqrlr.core.errors import InputError
from mqrlr.sources.files import entsoe
from mqrlr.sources.files.fetch import File
from mqrlr.sources.files.formats import decode
from mqrlr.sources.files.nested import largest_table
from mqrlr.sources.files.typed import Columns, python_cells

#: Parsed, a document takes about ten times its size in memory.
MAX_BYTES = 2**28
MAX_DEPTH = 32

_NOT_BLANK = re.compile(r"[^\s\x1a\x1e]")


def kind_of(file: File) -> str | None:
    """Either "JSON" or "XML"; None for anything else, a web page too."""
    start = file.content[:400].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    if re.match(rb'\{\s*["}]|\[\s*[{\[\]]', start):
        return "JSON"
    is_markup = re.match(rb"<[?!]|<[a-zA-Z][\w:.-]*(?:\s|>\s*<)", start)
    return "XML" if is_markup and not re.search(rb"(?i)<(?:!doctype )?html", start) else None


def document_columns(file: File, encoding: str | None) -> tuple[Columns, str]:
    """The columns, and the format in words."""
    if len(file.content) > MAX_BYTES:
        raise InputError(
            f"{file.name} is over the limit of {MAX_BYTES // 2**20} MiB for JSON and XML. Split "
            "it, or export CSV or Parquet."
        )
    if (described := kind_of(file)) == "JSON":
        document = _parse_json(decode(file, encoding)[0].lstrip("\ufeff"), file.name)
    elif entsoe.is_market_document(root := _parse_xml(file)):
        document, described = entsoe.points(root, file.name), "XML, ENTSO-E market document"
    else:
        document = _as_json(root)
    if not (values := largest_table(document, file.name)):
        beginning = file.content.lstrip()[:80].decode(errors="replace")
        raise InputError(
            f"{file.name} is not a table: it begins {beginning!r}. "
            "It needs a list of records, or arrays of equal length."
        )
    return [(name, python_cells(column)) for name, column in values.items()], str(described)


def _parse_json(text: str, name: str) -> Any:
    """Several documents in a row, as in JSON Lines, make a list."""
    decoder, documents, place = json.JSONDecoder(), [], 0
    while following := _NOT_BLANK.search(text, place):
        try:
            document, place = decoder.raw_decode(text, following.start())
        except RecursionError:
            raise _too_deep(name) from None
        except ValueError as error:
            raise InputError(f"{name} is not valid JSON: {error}. Is it cut short?") from None
        documents.append(document)
    level = [x for x in documents if isinstance(x, dict | list)]
    for _ in range(MAX_DEPTH):
        inside = (x.values() if isinstance(x, dict) else x for x in level)
        level = [item for items in inside for item in items if isinstance(item, dict | list)]
    if level:
        raise _too_deep(name)
    return documents[0] if len(documents) == 1 else documents


def _parse_xml(file: File) -> Element:
    """Without document types, and so without entities. Tags lose their namespaces."""
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import iterparse

    depth, source = 0, io.BytesIO(file.content.lstrip(b" \t\r\n"))
    try:
        for event, element in iterparse(source, ("start", "end"), forbid_dtd=True):
            depth += 1 if event == "start" else -1
            if depth > MAX_DEPTH:
                raise _too_deep(file.name)
            element.tag = element.tag.rpartition("}")[2]
    except DefusedXmlException:
        raise InputError(
            f"{file.name} declares a document type or entities, which are not read. Remove its "
            "<!DOCTYPE>."
        ) from None
    except InputError:
        raise
    except (ParseError, LookupError, ValueError) as error:
        raise InputError(f"{file.name} is not valid XML: {error}. Is it cut short?") from None
    root: Element = element
    return root


def _too_deep(name: str) -> InputError:
    return InputError(f"{name} is nested over the limit of {MAX_DEPTH} levels deep.")


def _as_json(element: Element) -> Any:
    """Attributes and children by name. Children that share a name make a list."""
    children, text = defaultdict(list), (element.text or "").strip()
    for child in element:
        children[child.tag].append(_as_json(child))
    fields: dict[str, Any] = {name.rpartition("}")[2]: x for name, x in element.attrib.items()}
    fields |= {tag: own if len(own) > 1 else own[0] for tag, own in children.items()}
    return fields | ({"value": text} if text else {}) if fields else text
