"""The queue and the ring of recent samples: holds each job until its windows are complete."""

import numpy as np

from .design import Design
from .stage import Beats, Window

CHANNEL, FRAME, WORDS = 0, 1, 2  # columns of a job; running features fill those from WORDS on


class RingModel:
    def __init__(self, design: Design) -> None:
        self.schedule = design.schedule
        self.depth = self.schedule.ring_frames if self.schedule.windows else 0
        self.samples = np.zeros((design.channels, self.depth), np.int16)
        self.frames = 0
        self.waiting = np.zeros((0, WORDS + (0 if design.windowed else len(design.features.names))), np.int64)

    def push(self, value: np.ndarray, beats: Beats) -> np.ndarray:
        """Takes a chunk of the filtered signal and its triggers; returns the jobs that are due, in order."""
        fired = np.flatnonzero(beats["fire"])
        channel, frame = np.divmod(fired, value.shape[1])
        jobs = np.column_stack(
            [channel, frame + self.frames, *([beats["words"]] if "words" in beats else [])]
        )
        jobs = jobs[beats["admitted"].reshape(-1)[fired]]
        jobs = np.vstack([self.waiting, jobs[np.argsort(jobs[:, FRAME], kind="stable")]])
        self.frames += value.shape[1]
        if self.depth:
            self.samples = np.hstack([self.samples[:, -self.depth :], value])
        due = jobs[:, FRAME] + self.schedule.window_wait < self.frames
        self.waiting = jobs[~due]
        return jobs[due]

    def read(self, jobs: np.ndarray, window: Window) -> np.ndarray:
        """The windows of the jobs that the last `push` returned."""
        peak = jobs[:, FRAME] - self.schedule.trigger_delay - (self.frames - self.samples.shape[1])
        return self.samples[jobs[:, CHANNEL, None], peak[:, None] + window.offsets].astype(np.int64)
