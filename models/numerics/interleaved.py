"""Chunks that lie in memory as the samples arrive: frame after frame.

A field is always shaped (channels, frames). The common stages store it frame by frame and give its transpose,
so that their kernels run across the channels, many at once. Any other layout works too, at the cost of a copy.
"""

import numpy as np

from .kernel import kernel


def by_frame(field: np.ndarray) -> np.ndarray:
    """The field shaped (frames, channels), and contiguous. numba would compile anew for a read-only one."""
    frames = np.ascontiguousarray(field.T)
    return frames if frames.flags.carray else frames.copy()


def where_set(flags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The channel and the frame of each flag that is set, in order of frame, then channel."""
    frame, channel = np.divmod(_sparse_indices(by_frame(flags).ravel()), len(flags))
    return channel, frame


@kernel
def _sparse_indices(flags: np.ndarray) -> np.ndarray:
    """`np.flatnonzero`, which passes over eight flags at a time while none is set."""
    indices, count, whole = np.empty(len(flags) + 1, np.int64), 0, len(flags) // 8 * 8
    words = flags[:whole].view(np.uint64)
    for word in range(len(words) + 1):
        if word == len(words) or words[word]:
            for index in range(8 * word, min(8 * word + 8, len(flags))):
                indices[count] = index
                count += flags[index]
    return indices[:count]
