"""`fixed.log_code` for whole chunks."""

from typing import Any

import numpy as np

from .fixed import LOG_FRACTION, LOG_MANTISSA, LOG_TABLE
from .kernel import kernel

_FLOAT_MANTISSA, _FLOAT_BIAS = 52, 1022
_TABLE = np.array(LOG_TABLE, np.int16)


def log_codes(scores: np.ndarray) -> np.ndarray:
    """`log_code` of integers from 0 to 2**53, shaped (channels, frames)."""
    codes = np.empty(scores.shape, np.int16)
    _encode(np.ascontiguousarray(scores).reshape(-1), _TABLE, codes.reshape(-1))
    return codes


@kernel
def _encode(scores: np.ndarray, table: np.ndarray, codes: np.ndarray) -> None:
    # A float's exponent and leading bits are the position of the top bit and the bits below it.
    for n in range(len(scores)):
        bits: Any = np.float64(scores[n]).view(np.int64)
        length = max((bits >> _FLOAT_MANTISSA) - _FLOAT_BIAS, 0)
        mantissa = bits >> _FLOAT_MANTISSA - LOG_MANTISSA & (1 << LOG_MANTISSA) - 1
        codes[n] = (length << LOG_FRACTION) + table[mantissa]
