"""The two sources that a board gives: its headstage, and a recording that is sent through its core."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ....models.calibration import Calibration
from ....models.core import Engine
from ....models.design import Design
from ....models.errors import CheckFailed, InputError
from ....models.geometry import TETRODE_SITES, Geometry
from ....models.interfaces import rhd2000
from ....models.loop.program import followed_units
from ....models.system.files import atomic_folder
from ....models.system.interrupts import caught_signals
from ....models.training.adapting import AdaptingEngine
from ....models.training.continued.engine import SteeredEngine, steered
from ....models.training.continued.journal import Journal
from ...board.driver import Board
from ...board.raw import RawBlock
from ...probes import preset_for
from ...probes.reading import FORMATS
from ...recordings import Recording, open_recording
from ...session.closed_loop import LoopRecord
from ...session.live_steering import LiveSteering, steered_live
from ...session.loop import Batches, SampleListener, Session, Source, time_before
from ...session.reusing import fits_counts
from ...session.training import TrainingPlan
from ...sinks.raw_folder import RawFolder
from ...terminal.progress import progress_bar, waiting
from ...terminal.wording import spans_text
from ..engines import SegmentedEngine
from .capture import capture_for_training
from .connection import Setup, board_facts, board_warnings, set_rules
from .listening import TURN_SECONDS, Listening
from .turns import groups_to_capture

_GAP_ENDS = "after_sample", "before_sample"

logger = logging.getLogger("spikeloom")


class BoardSource(Source):
    """A `recording` is in the calibration's counts already, as a simulated board reads it when it starts."""

    engine_name, on_board = "board", True
    journal: Journal
    raw: RawFolder | None = None

    def __init__(self, board: Board, setup: Setup, recording: Recording | None, learning: bool) -> None:
        self.board, self.setup, self.recording = board, setup, recording
        self.journal, self._learning = Journal(), learning
        self.name = recording.name if recording else "the headstage"

    @contextmanager
    def open(self, design: Design, calibration: Calibration) -> Iterator[Engine]:
        """From here on, Ctrl-C only ends the events."""
        set_rules(self.board, self.setup, self.channel_numbers(design), in_replay=isinstance(self, Replay))
        with caught_signals() as self._caught:
            yield self._engine()

    def loop_record(self) -> LoopRecord:
        return self.board.loop

    def facts(self, session: Session) -> dict[str, Any]:
        return {
            "board": board_facts(self.board, self.setup),
            "link": self._losses(),
            "raw": self.raw and self.raw.facts(),
        }

    def warnings(self) -> list[str]:
        return board_warnings(self.board, self._losses()) + (self.raw.warnings() if self.raw else [])

    def _engine(self) -> Engine:
        return self.board

    def _losses(self) -> dict[str, Any]:
        return self.board.losses()


class Replay(BoardSource):
    recording: Recording

    def __init__(self, board: Board, setup: Setup, recording: Recording, learning: bool = True) -> None:
        super().__init__(board, setup, recording, learning)
        self.length = recording.frames
        self._earlier: dict[str, Any] = {"lost_events": 0, "gaps": []}  # of the segments before this one

    def steer(self, engine: Engine, calibration: Calibration, trained_here: bool) -> SteeredEngine | None:
        """A replay can wait for the learner, and so gives the events of `sort`."""
        if not self._learning:
            return None
        return steered(engine, calibration, self.recording, trained_here, self.journal, threaded=True)

    def events(self, engine: AdaptingEngine) -> Batches:
        with progress_bar("Sorting", self.recording.seconds, "s") as bar:
            for chunk in self.recording.chunks():
                if self._caught:
                    break
                events = engine.run(chunk)
                self.frames += len(chunk)
                yield events
                bar.update(len(chunk) / self.recording.rate)
        self.board.loop.settle(self.board.frames)
        self.ended_by = "end" if self.frames == self.length else "interrupt"

    def _engine(self) -> Engine:
        def fresh() -> Engine:
            self._earlier, self._first = self._losses(), self.frames
            self.board.loop.settle(self.board.frames)
            self.board.restart()
            self.board.loop.first = self.frames
            return self.board

        self._first = 0
        return SegmentedEngine(fresh, self.recording.gaps)

    def _losses(self) -> dict[str, Any]:
        losses = super()._losses()
        losses["gaps"] = [
            gap | {key: gap[key] + self._first for key in _GAP_ENDS if gap[key] is not None}
            for gap in losses["gaps"]
        ]
        return losses | {key: self._earlier[key] + losses[key] for key in ("lost_events", "gaps")}


class Headstage(BoardSource):
    """Acquires for `seconds`, or until Ctrl-C. A simulated one may hear a `played` recording.

    Without that, what it trains on is kept as the file `training`.
    """

    def __init__(
        self,
        board: Board,
        setup: Setup,
        played: Recording | None,
        seconds: float | None,
        training: Path,
        learning: bool = True,
    ) -> None:
        super().__init__(board, setup, played, learning)
        self.holds, self.true_rate = board.holds, board.rate
        self._steering: tuple[LiveSteering, Listening] | None = None
        self._tap: tuple[SampleListener, Listening] | None = None
        self._warnings: list[str] = []
        limits = [round(seconds * board.design.rate)] if seconds else []
        self.length, self._path = min(limits + [played.frames] if played else limits, default=None), training

    def suit(self, calibration: Calibration) -> None:
        """The chips' counts reach the core as they are, so they cannot be scaled."""
        if not self.recording and not fits_counts(calibration, rhd2000.MICROVOLTS_PER_COUNT):
            raise InputError(
                f"the calibration was not learned in the headstage's counts of {rhd2000.MICROVOLTS_PER_COUNT} uV; "
                "train again with a --count-size that gives those, or leave out --calibration"
            )

    def train(self, design: Design, training: TrainingPlan) -> Calibration:
        if first := design.classifier.first_calibration(design):
            print("No training: the core learns by itself, and reports units after a few seconds")
        if self.recording or not first:
            first = training.learn(self.recording or self._captured(design, training), design)
        wiring = {"amplifiers": self.setup.amplifiers} if self.setup.amplifiers else {}
        return replace(first, source=first.source | wiring)

    def steer(self, engine: Engine, calibration: Calibration, trained_here: bool) -> SteeredEngine | None:
        board, everything = self.board, range(engine.design.channels)
        if not (self._learning and engine.design.classifier.is_steered(engine.design)):
            return None
        followed = followed_units(self.setup.rules, calibration, self.channel_numbers(engine.design))
        pinned = {channel for channel, _ in followed.values()}
        listening = Listening(board, calibration.geometry, pinned)
        heard = listening.channels if board.updater.room else []
        unheard = sorted(set(everything) - set(heard))
        if unheard:
            cause = (
                "the link has no room for their samples"
                if board.updater.room
                else "this bitstream takes no updates"
            )
            unchecked = ", and their units are taken on trust" * (not trained_here)
            self._warnings.append(
                f"nothing is learned on channels {spans_text(unheard)}, as {cause}{unchecked}"
            )
            logger.warning(self._warnings[-1])
        if not heard:
            return None
        trusted = everything if trained_here else unheard
        with waiting("Starting the learner"):
            steering = steered_live(engine, calibration, trusted, self.journal, board.updater)
        self._steering = (steering, listening) if steering else None
        if steering and listening.turns > 1:
            print(f"The learner hears the channels in {listening.turns} turns of {TURN_SECONDS:g} s")
        return steering

    def tap(self, listener: SampleListener, calibration: Calibration) -> bool:
        self._tap = listener, Listening(self.board, calibration.geometry, ())
        return True

    def warnings(self) -> list[str]:
        return [*self._warnings, *super().warnings()]

    def events(self, engine: AdaptingEngine) -> Batches:
        board, rate, adapter = self.board, self.board.design.rate, engine.adapter
        if adapter and adapter.needs_samples:
            logger.warning("renewal needs samples that the link cannot carry; the calibration stays as it is")
            adapter = None
        if self.length is None:
            print("Acquiring until Ctrl-C")
        batches = board.acquire(self.length, blanking=self.setup.blanking, stop=lambda: bool(self._caught))
        board.raw_listeners.append(self._hear)
        try:
            with progress_bar("Acquiring", self.length and self.length / rate, "s") as bar:
                for batch in batches:
                    self.frames = board.frames
                    self.started_at = self.started_at or time_before(self.frames / board.rate)
                    yield batch
                    if self._steering:
                        self._steering[1].turn()
                    for channel, tables in adapter.update(batch).items() if adapter else ():
                        engine.load_channel(channel, tables)
                    bar.update(board.frames / rate - bar.n)
        except BaseException:
            batches.close()  # which turns the pins off, and gathers the last pulses
            with suppress(CheckFailed):  # no pin may pulse while nobody keeps the record
                board.registers.stop(board.rate)
                if self._steering:
                    self._steering[0].finish()
            raise
        finally:
            board.raw_listeners.remove(self._hear)
        self.ended_by = "seconds" if self.frames == self.length else "interrupt"

    def _hear(self, block: RawBlock) -> None:
        self.journal.add_blanking(block.first, block.blanked[:, None])
        if self._steering:
            steering, listening = self._steering
            steering.hear(*listening.frames(block))
        elif self._tap:
            listener, listening = self._tap
            listener(*listening.frames(block))

    def _captured(self, design: Design, training: TrainingPlan) -> Recording:
        groups = groups_to_capture(design, training.geometry)
        with atomic_folder(self._path.parent) as stage:
            capture_for_training(self.board, groups, training.seconds, stage / self._path.name)
        return open_recording(self._path)


def headstage_geometry(
    design: Design, geometry: Geometry | None, amplifiers: list[int] | None
) -> Geometry | None:
    """Adds the times at which the chips sample the sites. Without a map, tetrodes are consecutive channels."""
    if design.sites == 1:
        if geometry:
            better = preset_for(geometry)
            logger.warning(
                f"the design {design.name} sorts each channel alone; the preset {better} uses --probe"
            )
        return None
    if geometry is None and design.sites > TETRODE_SITES:
        raise InputError(f"the design {design.name} must know where the sites lie; give --probe {FORMATS}")
    geometry = geometry or Geometry.consecutive(design.channels, design.sites)
    return replace(geometry, delays=np.array(rhd2000.sampling_delays(amplifiers or range(design.channels))))
