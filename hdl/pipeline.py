"""Writing a front-end stage as a row of register steps, with its per-channel state in RAM."""

from collections.abc import Mapping
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, memory

from .arithmetic import register


class Pipeline:
    """Named values that move along together. `p.name` is that value at the present depth.

    `step(name=expression)` registers new values and goes one cycle deeper. Older values are delayed only
    if, and as far as, they are used. Only `valid` has a reset.
    """

    def __init__(self, m: Module, valid: Any, *, slots: int = 1, **values: Any) -> None:
        self.m, self.slots, self.depth = m, slots, 0
        self._values = {name: (value, 0) for name, value in {"valid": valid, **values}.items()}

    @classmethod
    def of(cls, m: Module, beats: Any, slots: int) -> "Pipeline":
        """Starts from a front-end stream, with each of its fields."""
        return cls(m, beats.valid, slots=slots, **{name: beats.p[name] for name, _ in beats.p.shape()})

    def __getattr__(self, name: str) -> Any:
        value, depth = self._values[name]
        assert depth <= self.depth, f"{name} is not there until depth {depth}"
        for later in range(depth + 1, self.depth + 1):
            if name == "valid":
                value, earlier = Signal(name=f"valid_{later}"), value
                self.m.d.sync += value.eq(earlier)
            else:
                value = register(self.m, f"{name}_{later}", value)
        self._values[name] = value, self.depth
        return value

    def step(self, **values: Any) -> None:
        self.depth += 1
        for name, value in values.items():
            self._values[name] = register(self.m, f"{name}_{self.depth}", value), self.depth

    def later(self, cycles: int, **values: Any) -> None:
        """Names values that other logic delivers `cycles` steps from here."""
        self._values |= {name: (value, self.depth + cycles) for name, value in values.items()}

    def skip_to(self, depth: int) -> None:
        assert depth >= self.depth, f"the pipeline is {self.depth} deep, not {depth}"
        self.depth = depth

    @property
    def slot(self) -> Any:
        """The beat's place in its frame. Counting afresh is cheaper than carrying it through many steps."""
        if self.depth - self._values.get("slot", (None, -3))[1] > 2:
            count = Signal(range(self.slots), name=f"slot_{self.depth}")
            valid, last = self.valid, self.last
            with self.m.If(valid):
                self.m.d.sync += count.eq(Mux(last, 0, count + 1))
            self._values["slot"] = count, self.depth
        return self.__getattr__("slot")

    def frames(self, bits: int) -> Any:
        """The beat's frame number since reset. Once its top bit is set, that bit stays set."""
        count = Signal(bits, name=f"frames_{self.depth}")
        ended = self.valid & self.last
        with self.m.If(ended):
            self.m.d.sync += count.eq(Cat((count + 1)[: bits - 1], count[-1] | count[:-1].all()))
        return count

    def finish(self, beats: Any, latency: int) -> None:
        """Drives a front-end stream, each field from the value of that name, at the spec's latency."""
        self.skip_to(latency)
        fields = {name: getattr(self, name) for name, _ in beats.p.shape()}
        self.m.d.comb += beats.valid.eq(self.valid)
        self.m.d.comb += [Value.cast(beats.p[name]).eq(value) for name, value in fields.items()]


def ram(shape: Any, depth: int) -> memory.Memory:
    """A RAM that nothing may expect to start at zero: `hdl.export` takes its initial contents away."""
    return memory.Memory(shape=Value.cast(Signal(shape)).shape(), depth=depth, init=[])


class ChannelState:
    """A RAM with a row for each channel. It is read here; `data` holds the row after the next step.

    In the `fresh` frame the row is unknown. It must be written on every beat, at this or a later depth.
    """

    def __init__(self, p: Pipeline, name: str, fields: Mapping[str, Any]) -> None:
        self.p, self.name, self.layout = p, name, data.StructLayout(fields)
        p.m.submodules[name] = rows = ram(self.layout, p.slots)
        read, self._write = rows.read_port(), rows.write_port()
        p.m.d.comb += read.addr.eq(p.slot)
        self.data = self.layout(read.data)

    def write(self, **fields: Any) -> None:
        p, row = self.p, Signal(self.layout, name=f"{self.name}_next")
        assert fields.keys() == self.layout.members.keys()
        p.m.d.comb += [Value.cast(row[name]).eq(value) for name, value in fields.items()]
        p.m.d.comb += [self._write.addr.eq(p.slot), self._write.data.eq(row), self._write.en.eq(p.valid)]
