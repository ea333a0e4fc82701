import threading
import warnings

from spikeloom.host.terminal.progress import progress_bar


def test_a_sum_that_rounds_past_its_total_shows_as_complete():
    with warnings.catch_warnings(action="error"), progress_bar("Sorting", 0.3, "s") as bar:
        for _ in range(3):
            bar.update(0.1)
        assert bar.n > 0.3
        assert "100%" in str(bar) and "<-" not in str(bar)


def test_further_bars_start_no_further_thread():
    with progress_bar("Sorting", 1, "s"):
        threads = set(threading.enumerate())
    for _ in range(3):
        with progress_bar("Sorting", 1, "s") as bar:
            bar.update(1)
    assert set(threading.enumerate()) <= threads
