"""Coefficients' names for a reader: ``C(kind)[T.School]`` is shown as ``kind: School``."""

import re

# The column in C(column, ...), and any letter that a contrast puts before a level.
_DECLARED = re.compile(r"C\(\s*(`[^`]*`|[^,()]+?)\s*(?:,.*)?\)")
_LEVEL = re.compile(r"\[(.*?)\](?=:|$)")


def _parts(label: str) -> list[tuple[str, str | None]]:
    """Each factor of an interaction, with its level if it has one."""
    parts: list[tuple[str, str | None]] = []
    start, depth, k = 0, 0, 0
    while k < len(label):
        sign = label[k]
        if sign in "`'\"":
            k = max(label.find(sign, k + 1), k)
        depth += (sign in "({") - (sign in ")}")
        if not depth and (level := _LEVEL.match(label, k)):
            parts.append((label[start:k], level[1]))
            start, k = level.end() + 1, level.end()
        elif not depth and sign == ":":
            parts.append((label[start:k], None))
            start = k + 1
        k += 1
    return [*parts, (label[start:], None)] if start < len(label) else parts


def readable(label: str) -> str:
    """A label with no level in it stays as it is."""
    parts, shown, levels = _parts(label), [], False
    for factor, level in parts:
        declared = _DECLARED.fullmatch(factor)
        if level is None:
            shown.append(factor)
        elif level.startswith("T.") or declared or (len(parts) > 1 and not level.isdigit()):
            name = (declared[1] if declared else factor).strip("`")
            shown.append(f"{name}: {level.removeprefix('T.')}")
            levels = True
        else:
            shown.append(f"{factor}[{level}]")
    return " × ".join(shown) if levels else label
