"""What a function does and which outside names it reads, apart from its comments and layout.

Bytecode is read, and not the source file, because it is what runs: the file may have been edited
since it was imported, and code typed at a prompt has none.
"""

import dis
import hashlib
from bisect import bisect_left
from functools import lru_cache
from types import CodeType
from typing import Any, NamedTuple

_PADDING = {"NOP", "RESUME", "EXTENDED_ARG", "CACHE"}
_JUMPS = {*dis.hasjrel, *dis.hasjabs}
_MUTATORS = {"append", "extend", "add", "update", "insert", "setdefault", "write"}


class Reading(NamedTuple):
    """What was found in a function and in those nested in it."""

    digest: str
    global_names: frozenset[str]
    all_names: frozenset[str]  # Attributes too, since any of them may be read from a module.
    imports: frozenset[str]  # A relative one begins with its dots.
    written: frozenset[str]  # Outside variables that it changes, such as a counter or a log.


def _spelt(constant: Any) -> str:
    if isinstance(constant, CodeType):
        return read_code(constant).digest
    if isinstance(constant, frozenset):
        return repr(sorted(map(_spelt, constant)))
    return repr(constant)


def _is_written(steps: list[dis.Instruction]) -> bool:
    """Return whether the steps begin `x = ...`, `x.append(...)`, `x[k] = ...` or `x[k] += ...`."""
    first, *rest = steps
    if first.opname in ("STORE_GLOBAL", "STORE_DEREF"):
        return True
    if first.opname not in ("LOAD_GLOBAL", "LOAD_DEREF") or len(rest) < 2:
        return False
    if rest[0].opname in ("LOAD_METHOD", "LOAD_ATTR"):
        return rest[0].argval in _MUTATORS
    return rest[0].opname.startswith("LOAD") and rest[1].opname in ("STORE_SUBSCR", "COPY")


@lru_cache(maxsize=4096)
def read_code(code: CodeType) -> Reading:
    """Read a function's code. Docstrings, comments and line numbers change nothing."""
    steps = [step for step in dis.get_instructions(code) if step.opname not in _PADDING]
    offsets = [step.offset for step in steps]
    lines = [repr((code.co_varnames, code.co_argcount, code.co_kwonlyargcount))]
    global_names, imports, written = set(), set(), set()
    for place, step in enumerate(steps):
        argument = bisect_left(offsets, step.argval) if step.opcode in _JUMPS else step.argval
        lines.append(f"{step.opname} {_spelt(argument)}")
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            global_names.add(step.argval)
        elif step.opname == "IMPORT_NAME":
            imports.add("." * steps[place - 2].argval + step.argval)
        if _is_written(steps[place : place + 3]):
            written.add(step.argval)

    nested = [read_code(each) for each in code.co_consts if isinstance(each, CodeType)]
    return Reading(
        hashlib.sha256("\n".join(lines).encode(errors="backslashreplace")).hexdigest(),
        frozenset(global_names).union(*(each.global_names for each in nested)),
        frozenset(code.co_names).union(*(each.all_names for each in nested)),
        frozenset(imports).union(*(each.imports for each in nested)),
        frozenset(written).union(*(each.written for each in nested)) - set(code.co_cellvars),
    )
