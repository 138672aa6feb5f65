"""R's serialization format, versions 2 and 3.

Nothing records an object's size, so a function or a fitted model must be walked to reach the
data behind it. The library rdata stops at some of those, such as any glm(), and at raw vectors.
"""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

from didspec.data.r_files.objects import RObject
from didspec.data.r_files.recipes import from_recipe
from didspec.data.r_files.streams import Stream, damaged, open_stream

# A step yields the step that reads a part, and is sent that part. A long formula nests deeper
# than Python's calls may.
Step = Generator["Step", Any, Any]

# R's numbers for its types.
_SYMBOL = 1
_PAIRLIST = 2
_ENVIRONMENT = 4
_CALL = 6
_STRING = 9
_COMPLEX = 15
_STRINGS = 16
_BYTECODE = 21
_POINTER = 22
_WEAK_REFERENCE = 23
_S4 = 25
_RECIPE = 238
_SHARED_CODE = 244
_SHARED_CODE_AGAIN = 243
_NULL = 254
_REFERENCE = 255
_NUMBERS = {10: ("logical", "i4"), 13: ("integer", "i4"), 14: ("double", "f8"), 24: ("raw", "u1")}
_LISTS = {19: "list", 20: "expression"}
_PAIRS = {_PAIRLIST: "pairlist", 3: "function", 5: "promise", _CALL: "call", 17: "dots"}
_BUILT_IN_FUNCTIONS = (7, 8)
_CODE_WITH_ATTRIBUTES = (239, 240)
_NAMED_ENVIRONMENTS = (247, 248, 249)
# The global environment and the like, which the file names and does not hold.
_CONSTANTS = (241, 242, 250, 251, 252, 253, _NULL)

# The bits of the number that starts each object.
_TYPE_BITS = 8
_TYPE = (1 << _TYPE_BITS) - 1
_HAS_ATTRIBUTES = 1 << 9
_HAS_NAME = 1 << 10
_IS_LATIN_1 = 1 << 14
_IS_UTF_8 = 1 << 15
_IS_ASCII = 1 << 18


@dataclass(frozen=True)
class RFile:
    content: RObject  # a workspace is a pairlist
    encoding: str | None  # of the R that wrote it, from version 3 on


def parse(content: bytes) -> RFile:
    stream = open_stream(content)
    version = stream.integer()
    if version not in (2, 3):
        raise damaged(f"it has version {version} of R's format, and 2 and 3 are known")
    stream.numbers("i4", 2)  # the R that wrote it, and the oldest that reads it
    encoding = stream.string(stream.integer()).decode() if version == 3 else None
    return RFile(_run(_Parser(stream).read()), encoding)


def _run(first_step: Step) -> Any:
    steps = [first_step]
    part = None
    while steps:
        try:
            steps.append(steps[-1].send(part))
            part = None
        except StopIteration as finished:
            steps.pop()
            part = finished.value
    return part


class _Parser:
    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._referable: list[RObject] = []  # written once, and afterwards by their number

    def read(self, flags: int | None = None) -> Step:
        """One object. `flags` is the number that starts it, if that is already read."""
        if flags is None:
            flags = self._stream.integer()
        type_number = flags & _TYPE
        if type_number == _REFERENCE:
            number = flags >> _TYPE_BITS or self._stream.integer()
            return self._referable[number - 1]
        if type_number in _CONSTANTS:
            return RObject("NULL" if type_number == _NULL else "environment", {})
        if type_number in _PAIRS:
            return (yield from self._pairs(flags))
        if type_number == _ENVIRONMENT:
            return (yield from self._environment())
        if type_number == _RECIPE:
            return (yield from self._recipe())
        if type_number in _LISTS:
            parsed = RObject(_LISTS[type_number], (yield from self._several(self._length())))
        elif type_number == _POINTER:
            parsed = self._remember(RObject("pointer"))
            yield from self._several(2)
        elif type_number == _BYTECODE:
            parsed = RObject("bytecode")
            self._stream.integer()  # how many of its pieces are shared
            yield self._bytecode()
        else:
            parsed = self._without_parts(flags)
        if flags & _HAS_ATTRIBUTES:
            parsed.attributes = (yield self.read()).values
        return parsed

    def _without_parts(self, flags: int) -> RObject:
        type_number = flags & _TYPE
        stream = self._stream
        if type_number in _NUMBERS:
            kind, type_code = _NUMBERS[type_number]
            return RObject(kind, stream.numbers(type_code, self._length()))
        if type_number == _STRINGS:
            return RObject("character", self._strings())
        if type_number == _SYMBOL:
            return self._remember(RObject("symbol", self._string(stream.integer())))
        if type_number == _STRING:
            return RObject("character", [self._string(flags)])
        if type_number == _COMPLEX:
            return RObject("complex", stream.numbers("f8", 2 * self._length()))
        if type_number in _BUILT_IN_FUNCTIONS:
            return RObject("function", stream.string(stream.integer()))
        if type_number in _NAMED_ENVIRONMENTS:
            stream.integer()  # always 0
            return self._remember(RObject("namespace", self._strings()))
        if type_number == _WEAK_REFERENCE:
            return self._remember(RObject("weak reference"))
        if type_number == _S4:
            return RObject("S4")
        raise damaged(f"it holds an object of the unknown type {type_number}")

    def _remember(self, parsed: RObject) -> RObject:
        self._referable.append(parsed)
        return parsed

    def _length(self) -> int:
        length = self._stream.integer()
        if length != -1:
            return length
        high_half = self._stream.integer()
        low_half = self._stream.integer() % 2**32
        return high_half * 2**32 + low_half

    def _strings(self) -> list[str | bytes | None]:
        return [self._string(self._stream.integer()) for _ in range(self._length())]

    def _string(self, flags: int) -> str | bytes | None:
        """Bytes where it has no mark of its encoding, or a wrong one."""
        length = self._stream.integer()
        if length == -1:
            return None
        string = self._stream.string(length)
        if not flags & (_IS_ASCII | _IS_UTF_8 | _IS_LATIN_1):
            return string.decode() if string.isascii() else string
        try:
            return string.decode("latin-1" if flags & _IS_LATIN_1 else "utf-8")
        except UnicodeDecodeError:
            return string

    def _several(self, count: int) -> Step:
        parts = []
        for _ in range(count):
            part = yield self.read()
            parts.append(part)
        return parts

    def _pairs(self, flags: int) -> Step:
        """A chain of named values. One without a name goes by its position."""
        kind = _PAIRS[flags & _TYPE]
        elements: dict[Any, RObject] = {}
        while flags & _TYPE in _PAIRS:
            if flags & _HAS_ATTRIBUTES:
                yield self.read()
            name = len(elements)
            if flags & _HAS_NAME:
                tag = yield self.read()
                name = tag.values if tag.kind == "symbol" else name
            elements[name] = yield self.read()
            flags = self._stream.integer()
        if flags & _TYPE != _NULL:
            elements[len(elements)] = yield self.read(flags)
        return RObject(kind, elements)

    def _environment(self) -> Step:
        environment = self._remember(RObject("environment", {}))
        self._stream.integer()  # whether it is locked
        _parent, variables, hash_table, _attributes = yield from self._several(4)
        for chain in (variables, *hash_table.values):
            environment.values.update(chain.values)
        return environment

    def _recipe(self) -> Step:
        description, state, attributes = yield from self._several(3)
        parsed = from_recipe(description.values[0].values, state)
        parsed.attributes = attributes.values
        return parsed

    def _bytecode(self) -> Step:
        """Passes over the instructions and the constants of a compiled function."""
        yield self.read()
        for _ in range(self._stream.integer()):
            yield self._constant()

    def _constant(self) -> Step:
        type_number = self._stream.integer()
        if type_number == _SHARED_CODE:
            self._stream.integer()  # its place among the shared pieces
            type_number = self._stream.integer()
        if type_number == _SHARED_CODE_AGAIN:
            self._stream.integer()
        elif type_number == _BYTECODE:
            yield self._bytecode()
        elif type_number in (_PAIRLIST, _CALL, *_CODE_WITH_ATTRIBUTES):
            if type_number in _CODE_WITH_ATTRIBUTES:
                yield self.read()
            yield self.read()  # the name
            yield self._constant()  # the value
            yield self._constant()  # the rest of the chain
        else:
            yield self.read()
