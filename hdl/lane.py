"""One copy of the datapath from the detector on: per-sample stages, the queue, and the back end."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.fifo import SyncFIFO
from amaranth.lib.wiring import In, Out

from ..models.design import Design
from ..models.fixed import SAMPLE
from ..models.stage import FRAME_BITS, REJECTED, UNSORTED, FrontSpec
from .dispatch import Dispatch, is_late, ticket_layout
from .loader import lane_bus, route_to_stages
from .pipeline import Pipeline
from .streams import VERDICT, WORD, beats, component_for, feed
from .table import calibrated_flags


def result_layout(design: Design) -> data.StructLayout:
    features = data.ArrayLayout(WORD, len(design.feature_columns))
    return data.StructLayout({"ticket": ticket_layout(design), "verdict": VERDICT, "features": features})


class Lane(wiring.Component):
    """Gives one result for each admitted trigger, in order; a rejected one has the unit REJECTED."""

    def __init__(self, design: Design) -> None:
        self.design = design
        super().__init__(
            {
                "i": In(beats({"value": SAMPLE})),
                "o": Out(stream.Signature(result_layout(design))),
                "bus": In(lane_bus(design)),
                "frames": In(FRAME_BITS),
                "started": In(design.schedule.age_bits),
                "frozen": In(1),
                "frame_done": Out(1),
                "triggered": Out(1),
                "dropped": Out(1),
                "late": Out(1),
                "idle": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m, design = Module(), self.design
        names = ("detector", "threshold", "trigger", "aligner", "features", "queue", "gate", "classifier")
        stages = {name: component_for(spec) for name, spec in design.stages.items() if name in names}
        for name, stage in stages.items():
            m.submodules["admission" if name == "queue" else name] = stage
        m.submodules.dispatch = dispatch = Dispatch(design)
        m.d.comb += [
            dispatch.frames.eq(self.frames),
            dispatch.started.eq(self.started),
            dispatch.frozen.eq(self.frozen),
        ]
        self._front_end(m, stages, dispatch)

        m.submodules.tickets = tickets = SyncFIFO(
            width=dispatch.ticket.shape().size, depth=design.schedule.jobs_in_flight
        )
        m.d.comb += [tickets.w_en.eq(dispatch.starting), tickets.w_data.eq(dispatch.ticket)]
        m.d.comb += [self.o.p.ticket.eq(tickets.r_data), tickets.r_en.eq(self.o.valid & self.o.ready)]
        m.d.comb += dispatch.calibrated.eq(calibrated_flags(m, self.bus, design.slots, dispatch.ticket.slot))
        self._back_end(m, stages, dispatch)

        oldest_late = tickets.r_rdy & is_late(design, self.started, self.o.p.ticket.frame)
        m.d.sync += [self.late.eq(dispatch.late | oldest_late), self.idle.eq(~dispatch.due & ~tickets.r_rdy)]

        # The loader gets the back end's tables only between jobs, so none is judged by a half-written row.
        wanted = Signal()
        granted = Signal()
        m.d.sync += granted.eq(wanted & ~tickets.r_rdy & ~dispatch.starting)
        m.d.comb += dispatch.permit.eq(tickets.w_rdy & ~granted & ~(wanted & self.bus.urgent))
        route_to_stages(
            m, self.bus, [stage for stage in stages.values() if stage.spec.tables], wanted, granted
        )
        return m

    def _front_end(self, m: Module, stages: dict[str, Any], dispatch: Dispatch) -> None:
        source = self.i
        for stage in stages.values():
            if isinstance(stage.spec, FrontSpec):
                m.d.comb += feed(stage.i, source)
                source = stage.o
        m.d.comb += [dispatch.i.valid.eq(source.valid), dispatch.i.p.last.eq(source.p.last)]
        m.d.comb += dispatch.i.p.admitted.eq(source.p.admitted)
        if not self.design.windowed:
            beside = Pipeline.of(m, stages["features"].o, self.design.slots, self.design.cycles_per_sample)
            beside.skip_to(self.design.queue.latency)
            m.d.comb += dispatch.i.p.words.eq(beside.words)
        if self.design.schedule.windows:
            m.d.comb += feed(dispatch.samples, self.i)
        m.d.comb += self.frame_done.eq(source.valid & source.p.last)
        m.d.comb += self.triggered.eq(source.valid & (source.p.admitted | source.p.dropped))
        m.d.comb += self.dropped.eq(source.valid & source.p.dropped)

    def _back_end(self, m: Module, stages: dict[str, Any], dispatch: Dispatch) -> None:
        design, o, source = self.design, self.o, dispatch.o
        for stage in stages.values():
            if any(stage.spec is spec for spec in design.back_end):
                wiring.connect(m, source, stage.i)
                source = stage.o
        taken = o.valid & o.ready
        calibrated, features = self._keep_beside(m, stages["classifier"].i, taken)
        m.d.comb += [o.valid.eq(source.valid), source.ready.eq(taken)]
        m.d.comb += o.p.verdict.unit.eq(Mux(calibrated, source.p.unit, UNSORTED))
        m.d.comb += o.p.verdict.shift.eq(Mux(calibrated, source.p.shift, 0))
        trained = any(spec.tables for spec in design.back_end[:-1])
        m.d.comb += o.p.features.eq(Mux(calibrated, features, 0) if trained else features)
        if design.gate:
            gate = stages["gate"]
            wiring.connect(m, dispatch.gate, gate.i)
            m.submodules.passes = passes = SyncFIFO(width=1, depth=design.schedule.jobs_in_flight)
            m.d.comb += [
                gate.o.ready.eq(1),
                passes.w_en.eq(gate.o.valid),
                passes.w_data.eq(gate.o.p.word.any()),
            ]
            m.d.comb += [o.valid.eq(source.valid & passes.r_rdy), passes.r_en.eq(taken)]
            with m.If(~passes.r_data):
                m.d.comb += o.p.verdict.unit.eq(REJECTED)

    def _keep_beside(self, m: Module, packets: Any, taken: Any) -> tuple[Any, Any]:
        """Whether each job that the classifier takes was calibrated, and its features, until its verdict."""
        width = self.o.p.features.shape().size
        m.submodules.beside = kept = SyncFIFO(width=1 + width, depth=self.design.schedule.jobs_in_flight)
        moves = packets.valid & packets.ready
        earlier = Signal(max(width - WORD.width, 0), reset_less=True)
        words = Cat(earlier, packets.p.word)
        with m.If(moves):
            m.d.sync += earlier.eq(words[WORD.width :])
        m.d.comb += [
            kept.w_en.eq(moves & packets.p.last),
            kept.w_data.eq(Cat(packets.p.job.calibrated, words)),
        ]
        m.d.comb += kept.r_en.eq(taken)
        return kept.r_data[0], kept.r_data[1:]
