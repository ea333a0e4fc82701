"""Predicts how Yosys builds a RAM: it weighs each way by the costs in its family's library, and takes the least."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from ..synthesis import DEEP_BLOCK_COST, DEEP_ROWS
from .circuit import Ram

_MUX_COST = 0.5  # a bit, for each further bank
_EMULATION_COST = 2
_LOGIC_COST = {True: 1, False: 1 / 16}  # a bit of a RAM, and of a ROM


@dataclass(frozen=True)
class Primitive:
    term: str  # what it is counted as
    size: float  # and for how many
    cost: float
    shapes: tuple[tuple[int, int], ...]  # depth and width
    lane: int = 0  # bits that can be written on their own, where several banks can share one primitive
    scaled: float = 0  # the part of the cost that is paid only for the bits in use
    one_address: bool = False


def _block(bits: int, widths: tuple[int, ...]) -> tuple[tuple[int, int], ...]:
    """Widths from 9 up have a ninth bit to each byte."""
    return tuple((bits // (width * 8 // 9 if width % 9 == 0 else width), width) for width in widths)


PRIMITIVES = {
    "ice40": (
        Primitive("ram_blocks", 1, 64, _block(4096, (2, 4, 8))),
        Primitive("ram_blocks", 1, 64, _block(4096, (16,)), lane=1),
        Primitive("spram", 1, 2048, ((16384, 16),), lane=4, one_address=True),
    ),
    "ecp5": (
        Primitive("lut_ram", 6, 4, ((16, 4),)),
        Primitive("ram_blocks", 1, 128, _block(16384, (1, 2, 4, 9, 18, 36)), lane=9),
    ),
    "xc7": (
        Primitive("lut_ram", 4, 8, ((32, 8), (64, 4), (128, 2), (256, 1)), scaled=8, one_address=True),
        Primitive("lut_ram", 4, 8, ((32, 4), (64, 2), (128, 1)), scaled=8),
        Primitive("lut_ram", 4, 8, ((32, 6), (64, 3)), scaled=7),
        Primitive("ram_blocks", 0.5, 129, _block(16384, (1, 2, 4, 9, 18, 36)), lane=9),
        Primitive("ram_blocks", 1, 257, _block(32768, (1, 2, 4, 9, 18, 36, 72)), lane=9),
        Primitive("ram_blocks", 2, 513, ((65536, 1),)),
    ),
}


def ram_terms(ram: Ram, family: str) -> Counter:
    """The primitives that it takes, and the logic around them."""
    if not ram.used or not ram.width or not ram.depth or (family not in PRIMITIVES and ram.writable):
        return Counter()
    ways = list(_ways(ram, family))
    forced = [way for way in ways if ram.bulk and "spram" in way[1]]
    return Counter(min(forced or ways, key=lambda way: way[0])[1])


def _ways(ram: Ram, family: str) -> Iterator[tuple[float, dict[str, float]]]:
    bits, read_bits = ram.width * ram.depth, ram.width * ram.read_ports
    in_logic = {
        "ram_ff": bits + read_bits * ram.clocked,
        "ram_mux": (ram.depth - 1) * read_bits,
        "ram_banks": ram.depth,
    }
    yield bits * _LOGIC_COST[ram.writable], in_logic if ram.writable else {"rom_bits": bits}  # type: ignore[misc]

    for primitive in PRIMITIVES.get(family, ()):
        in_luts = primitive.term == "lut_ram"
        if not (ram.writable if in_luts else ram.clocked):
            continue
        if primitive.one_address and (not ram.one_address or ram.may_collide and not in_luts):
            continue
        # Lattice blocks cannot give the old row while another port writes it, so the write is put off a cycle.
        delayed = ram.may_collide and not in_luts and family != "xc7"
        price = DEEP_BLOCK_COST if family == "ecp5" and ram.depth > DEEP_ROWS else primitive.cost
        for depth, width in primitive.shapes:
            banks = -(-ram.depth // depth)
            lane = min(primitive.lane or width, width)
            count = -(-banks * -(-ram.width // lane) * lane // width) * ram.read_ports
            cost = count * (price - primitive.scaled) + primitive.scaled * banks * read_bits / width
            cost += _MUX_COST * ((banks - 1) * read_bits + banks * (banks > 1))
            cost += _EMULATION_COST * (6 * delayed + (not primitive.one_address))
            terms = {
                primitive.term: count * primitive.size,
                "ram_mux": (banks - 1) * read_bits,
                "ram_banks": banks * (banks > 1),
                "ram_ff": read_bits * ram.clocked if in_luts else (banks - 1).bit_length(),
                "ram_bypass": (ram.width + ram.depth.bit_length() / 2) * delayed,
            }
            yield cost, terms
