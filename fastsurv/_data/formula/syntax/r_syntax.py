"""R's spellings and operators, as tokens that Python's parser reads the same way."""

import math
from itertools import dropwhile, islice

SPELLINGS = {"^": "**", "!": "not", "TRUE": "True", "FALSE": "False"}
# Python's own & and | bind more tightly than comparisons, and R's do not.
SPELLINGS |= {"&": "and", "&&": "and", "|": "or", "||": "or"}

CONSTANTS = {"Inf": math.inf, "T": True, "F": False, "NULL": None}
CONSTANTS |= dict.fromkeys(("NA", "NA_real_", "NA_integer_", "NA_character_"), math.nan)
"""Each stands for this unless the table has a column of its name. NaN is a missing value."""

PACKAGES = ("survival", "splines", "stats", "base", "dplyr")
"""Those whose name may stand before a function's, as in survival::strata."""

_SPECIAL = {"%in%": "@", "%%": "%", "%/%": "//"}
_BEFORE_A_FLAG = ("==", "!=")
_TAKE_COLUMNS = (["time"], ["time2"], ["event"], ["x"])
_WORDS = ("and", "or", "not", "in")


def nesting(token: str) -> int:
    return (token in ("(", "[", "{")) - (token in (")", "]", "}"))


def is_word(token: str) -> bool:
    """Whether it can be the name of a function or of an argument."""
    return token[0].isalpha() and token not in _WORDS and token[-1] != "'"


def may_be_constant(name: str, before: list[str]) -> bool:
    """T is often a column's name, and a missing one must not pass for a time of 1."""
    if name not in ("T", "F"):
        return name in CONSTANTS
    listed = dropwhile(lambda token: token in (",", "b'T'", "b'F'"), reversed(before))
    if list(islice(listed, 2)) == ["(", "c"]:
        return True
    last = before[-1] if before else ""
    return last in _BEFORE_A_FLAG or (last == "=" and before[-2:-1] not in _TAKE_COLUMNS)


def in_python(tokens: list[str]) -> list[str]:
    """In R, 1:3 and then %in% and its kin bind more tightly than * and /."""
    tokens = _unnamed_first(tokens)
    for signs in ((":",), _SPECIAL):
        at = 0
        while at := next((k for k in range(at + 1, len(tokens)) if tokens[k] in signs), 0):
            low, high = _operand_start(tokens, at), _operand_end(tokens, at + 1)
            if tokens[at] != ":":
                opening, tokens[at] = ["("], _SPECIAL[tokens[at]]
            elif tokens[at - 1].isdecimal():
                opening, tokens[at] = ["seq", "("], ","
            else:
                continue
            tokens[low:high] = [*opening, *tokens[low:high], ")"]
    return tokens


def _unnamed_first(tokens: list[str]) -> list[str]:
    """R lets an argument with no name follow one with a name."""
    open_brackets: list[list[list[str]]] = [[[]]]
    for token in tokens:
        if nesting(token) < 0 and len(open_brackets) > 1:
            arguments = sorted(open_brackets.pop(), key=lambda own: not own or own[1:2] == ["="])
            open_brackets[-1][-1] += [each for own in arguments for each in (",", *own)][1:]
        if token == "," and len(open_brackets) > 1:
            open_brackets[-1].append([])
        else:
            open_brackets[-1][-1].append(token)
        if nesting(token) > 0:
            open_brackets.append([[]])
    return open_brackets[0][0] if len(open_brackets) == 1 else list(tokens)


def _ends_operand(token: str) -> bool:
    is_value = token[0].isalnum() or token[0] in "_'\"" or (token[0] == "." and len(token) > 1)
    return nesting(token) < 0 or (is_value and token not in _WORDS)


def _operand_start(tokens: list[str], at: int) -> int:
    depth = 0
    while at > 0:
        token = tokens[at - 1]
        is_sign = token in ("+", "-") and not (at > 1 and _ends_operand(tokens[at - 2]))
        if not (depth or is_sign or token == "**" or _ends_operand(token)):
            break
        at, depth = at - 1, depth - nesting(token)
    return at


def _operand_end(tokens: list[str], at: int) -> int:
    depth = 0
    while at < len(tokens):
        token = tokens[at]
        is_sign = token in ("+", "-") and not _ends_operand(tokens[at - 1])
        within = nesting(token) > 0 or (nesting(token) == 0 and _ends_operand(token))
        if not (depth or is_sign or token == "**" or within):
            break
        at, depth = at + 1, depth + nesting(token)
    return at
