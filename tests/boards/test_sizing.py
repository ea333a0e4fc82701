import pytest
from spikeloom.boards.devices import find_device
from spikeloom.boards.sizing import chosen_settings, set_by_user, sized_for
from spikeloom.constraints.devices import DEVICES
from spikeloom.models.design import Design

UP5K, ECP5 = find_device("ice40-up5k"), find_device("ecp5-85f")


def test_a_small_part_shares_multipliers_and_promises_less():
    asked = Design.from_preset("matched", channels=128)
    sized = sized_for(asked, UP5K)
    assert sized.lanes == 1 and sized.single_port and sized.cycles_per_sample > 1
    assert sized.clock_needed_hz <= 24e6
    assert chosen_settings(asked, sized)["queue.spike_rate_hz"] < asked.queue.spike_rate_hz


def test_a_large_part_adds_lanes_and_keeps_every_promise():
    asked = Design.from_preset("matched", channels=1024)
    sized = sized_for(asked, find_device("xc7a100t"))
    assert sized.lanes > 1
    assert not [key for key in chosen_settings(asked, sized) if key.startswith("queue.")]


def test_a_ring_that_fills_an_ecp5_gets_a_slower_clock_and_a_longer_wait():
    small, large = (
        sized_for(Design.from_preset("matched", channels=channels), ECP5) for channels in (128, 1024)
    )
    assert large.clock_needed_hz <= 45e6 < small.clock_needed_hz
    assert (
        large.queue.wait_ms > small.queue.wait_ms and large.queue.spike_rate_hz == small.queue.spike_rate_hz
    )


def test_what_the_user_has_set_stays():
    asked = Design.from_preset(
        "matched", channels=8, cycles_per_sample=1, event_fifo=7, queue={"wait_ms": 0.3}
    )
    sized = sized_for(asked, UP5K)
    assert (sized.cycles_per_sample, sized.event_fifo, sized.queue.wait_ms) == (1, 7, 0.3)


@pytest.mark.parametrize("device", DEVICES.values(), ids=DEVICES)
@pytest.mark.parametrize("channels", [1, 3, 16384])
def test_any_count_gets_a_design(device, channels):
    assert sized_for(Design.from_preset("matched", channels=channels), device).channels == channels


def test_a_design_that_is_just_too_large_is_still_suited():
    sized = sized_for(Design.from_preset(channels=220), DEVICES["ice40-up5k"])
    assert sized.lanes == 2 and sized.clock_needed_hz <= 24e6


def test_a_whole_neuropixels_probe_keeps_its_latency_on_an_ecp5():
    sized = sized_for(Design.from_preset("probe", channels=384), ECP5)
    assert sized.latency_ms <= 1.2 and sized.clock_needed_hz <= 65e6 and sized.classifier.pool >= 512


@pytest.mark.parametrize("preset", ["pursuit", "tetrode", "probe"])
def test_a_preset_that_allows_any_clock_gets_the_devices_under_any_name(preset):
    sized = sized_for(Design.from_preset(preset, channels=16, name="rat7"), ECP5)
    assert sized.clock_needed_hz <= sized.clock_mhz * 1e6 == ECP5.family.clock_mhz * 1e6
    assert "clock_mhz" not in set_by_user(Design.from_preset(preset))
    assert "clock_mhz" in set_by_user(Design.from_preset(preset, clock_mhz=1000))


@pytest.mark.parametrize("channels", [256, 384])
def test_the_wait_is_not_lengthened_if_a_few_lanes_keep_it(channels):
    """As many lanes as the part has room for would need a faster clock than these."""
    design = Design.from_preset("autonomous", channels=channels, rate=30_000)
    assert sized_for(design, ECP5).queue.wait_ms == design.queue.wait_ms
