"""Parquet files of one schema joined into one, without decoding their rows.

Their row groups are copied as they are. Only the footer is new, which says where each lies.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeAlias

from thrift.protocol.TCompactProtocol import TCompactProtocol
from thrift.Thrift import TType
from thrift.transport.TTransport import TMemoryBuffer

#: By each field's number, its type and its value.
_Struct: TypeAlias = dict[int, list[Any]]

_MAGIC = b"PAR1"
# The numbers of fields in parquet.thrift: of FileMetaData, RowGroup, ColumnChunk, ColumnMetaData.
_ROWS, _ROW_GROUPS = 3, 4
_COLUMNS, _GROUP_OFFSET, _ORDINAL = 1, 5, 7
_METADATA = 3
_PAGE_OFFSETS = (9, 11)
_SCALARS = {
    TType.BOOL: "Bool",
    TType.BYTE: "Byte",
    TType.I16: "I16",
    TType.I32: "I32",
    TType.I64: "I64",
    TType.DOUBLE: "Double",
    TType.STRING: "Binary",
}


def write_joined(parts: Iterable[memoryview], path: Path) -> None:
    """The parts are files that pyarrow wrote, without page indexes or Bloom filters."""
    rows, groups = 0, []
    with path.open("wb") as file:
        file.write(_MAGIC)
        for part in parts:
            end = len(part) - 8 - int.from_bytes(part[-8:-4], "little")
            footer = _read(TCompactProtocol(TMemoryBuffer(bytes(part[end:-8]))), TType.STRUCT)
            for group in footer[_ROW_GROUPS][1][1]:
                groups.append(_move(group, file.tell() - len(_MAGIC)))
            rows += footer[_ROWS][1]
            file.write(part[len(_MAGIC) : end])
        footer[_ROWS][1], footer[_ROW_GROUPS][1] = rows, (TType.STRUCT, groups)
        _write(TCompactProtocol(buffer := TMemoryBuffer()), TType.STRUCT, footer)
        file.write(buffer.getvalue() + len(buffer.getvalue()).to_bytes(4, "little") + _MAGIC)


def _move(group: _Struct, distance: int) -> _Struct:
    group.pop(_ORDINAL, None)
    group[_GROUP_OFFSET][1] += distance
    for chunk in group[_COLUMNS][1][1]:
        for number in chunk[_METADATA][1].keys() & _PAGE_OFFSETS:
            chunk[_METADATA][1][number][1] += distance
    return group


def _read(protocol: Any, kind: int) -> Any:
    """With no schema, so that fields unknown here pass through."""
    if kind == TType.LIST:
        item, count = protocol.readListBegin()
        items = [_read(protocol, item) for _ in range(count)]
        protocol.readListEnd()
        return item, items
    if kind != TType.STRUCT:
        return getattr(protocol, f"read{_SCALARS[kind]}")()
    fields: _Struct = {}
    protocol.readStructBegin()
    while (field := protocol.readFieldBegin())[1] != TType.STOP:
        fields[field[2]] = [field[1], _read(protocol, field[1])]
        protocol.readFieldEnd()
    protocol.readStructEnd()
    return fields


def _write(protocol: Any, kind: int, value: Any) -> None:
    if kind == TType.LIST:
        protocol.writeListBegin(value[0], len(value[1]))
        for item in value[1]:
            _write(protocol, value[0], item)
        protocol.writeListEnd()
    elif kind == TType.STRUCT:
        protocol.writeStructBegin("")
        for number, field in value.items():
            protocol.writeFieldBegin("", field[0], number)
            _write(protocol, *field)
            protocol.writeFieldEnd()
        protocol.writeFieldStop()
        protocol.writeStructEnd()
    else:
        getattr(protocol, f"write{_SCALARS[kind]}")(value)
