"""A bit-level graph of a circuit, with constants folded and equal gates merged, as synthesis would begin."""

from collections.abc import Iterable, Sequence
from typing import Any

# A bit is twice its node's number, plus one if it is inverted. Node 0 is the constant.
FALSE, TRUE = 0, 1
GATES = ("and", "xor", "mux")


class Graph:
    """Node n has `kinds[n]`, the bits `inputs[n]`, and a `details[n]` that depends on its kind."""

    def __init__(self) -> None:
        self.kinds: list[str] = ["constant"]
        self.inputs: list[tuple[int, ...]] = [()]
        self.details: list[Any] = [None]
        self.owners: list[int] = [0]
        self.owner = 0  # given to the nodes that are made next
        self._known: dict[tuple, int] = {}

    def node(self, kind: str, inputs: tuple[int, ...] = (), detail: Any = None) -> int:
        key = kind, inputs, detail
        bit = self._known.get(key)
        if bit is None:
            bit = self._known[key] = 2 * len(self.kinds)
            self.kinds.append(kind)
            self.inputs.append(inputs)
            self.details.append(detail)
            self.owners.append(self.owner)
        return bit

    def all(self, bits: Iterable[int]) -> int:
        kept = set(bits) - {TRUE}
        if FALSE in kept or any(bit ^ 1 in kept for bit in kept):
            return FALSE
        return self.node("and", tuple(sorted(kept))) if len(kept) > 1 else next(iter(kept), TRUE)

    def any(self, bits: Iterable[int]) -> int:
        return self.all(bit ^ 1 for bit in bits) ^ 1

    def xor(self, a: int, b: int) -> int:
        low, high = sorted((a & ~1, b & ~1))
        return (FALSE if low == high else self.node("xor", (low, high)) if low else high) ^ (a ^ b) & 1

    def mux(self, select: int, chosen: int, otherwise: int) -> int:
        if select <= TRUE or chosen == otherwise:
            return chosen if select else otherwise
        if chosen <= TRUE and otherwise <= TRUE:
            return select ^ otherwise
        if select & 1:
            select, chosen, otherwise = select ^ 1, otherwise, chosen
        return self.node("mux", (select, chosen, otherwise))

    def choose(self, select: Sequence[int], options: Sequence[int]) -> int:
        """`options[select]`; there are as many options as `select` has values."""
        for bit in select:
            options = [self.mux(bit, options[n + 1], options[n]) for n in range(0, len(options), 2)]
        return options[0]

    def add(self, a: Sequence[int], b: Sequence[int], carry: int) -> list[int]:
        """A `sum` node for each bit that needs one. Its third input is the node below, or a constant carry."""
        (a_bits, a_signed), (b_bits, b_signed) = significant(a), significant(b)
        needed = max(a_bits + (b_signed and not a_signed), b_bits + (a_signed and not b_signed)) + 1
        total = []
        for x, y in zip(a[:needed], b[:needed], strict=True):
            if carry <= TRUE and carry in (x, y):
                total.append(y if x == carry else x)
            elif max(x, y, carry) <= TRUE:
                total.append(carry)
                carry = x
            else:
                carry = self.node("sum", (x, y, carry))
                total.append(carry)
        return total + [total[-1] if a_signed or b_signed else FALSE] * (len(a) - needed) if total else []

    def less(self, a: Sequence[int], b: Sequence[int]) -> int:
        pairs = dict.fromkeys(pair for pair in zip(a, b, strict=True) if max(pair) > TRUE)
        variables = tuple(dict.fromkeys(bit for pair in pairs for bit in pair if bit > TRUE))
        if len(variables) <= 4:  # one LUT, like any other small gate
            return self.node("and", variables, (*a, *b)) if variables else FALSE
        return self.node("compare", variables, (len(pairs), *a, *b))

    def multiply(self, a: Sequence[int], b: Sequence[int]) -> list[int]:
        """One `multiplier` node, which says how wide each operand is, and a `product` node for each bit."""
        width, shift, operands = len(a), 0, []
        for bits in (a, b):
            zeros = next((index for index, bit in enumerate(bits) if bit), None)
            if zeros is None:
                return [FALSE] * width
            size, signed = significant(bits[zeros:])
            shift += zeros
            operands.append((tuple(bits[zeros : zeros + size]), signed))
        for (bits, signed), (other, other_signed) in (operands, operands[::-1]):
            if bits == (TRUE,) and not signed:
                return ([FALSE] * shift + [*other] + [other[-1] * other_signed] * width)[:width]
        multiplier = self.node("multiplier", operands[0][0] + operands[1][0], tuple(operands))
        size = len(operands[0][0]) + len(operands[1][0])
        product = [self.node("product", (multiplier,), index) for index in range(size)]
        extension = product[-1] if operands[0][1] or operands[1][1] else FALSE
        return ([FALSE] * shift + product + [extension] * width)[:width]


def significant(bits: Sequence[int]) -> tuple[int, bool]:
    """How many bits are left without zero or sign extension, and whether the top one is a sign."""
    size = len(bits)
    if size and bits[-1] == FALSE:
        while size and bits[size - 1] == FALSE:
            size -= 1
        return size, False
    while size > 1 and bits[size - 2] == bits[-1]:
        size -= 1
    return size, True
