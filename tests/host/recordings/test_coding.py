import numpy as np
import pytest
from spikeloom.host.recordings import open_recording
from spikeloom.models.errors import InputError
from spikeloom.sim.synthetic import synthesize

COUNTS = synthesize(3, seconds=1).samples
CONTINUOUS = (COUNTS + np.random.default_rng(0).uniform(-0.45, 0.45, COUNTS.shape)) * 0.195


def counts_of(values, **settings):
    return open_recording(values, rate=30_000, **settings).read()


def hostile_counts():
    counts = COUNTS.copy()
    counts[100:200, 0], counts[300:400, 0], counts[:, 1] = 32767, -32768, 123
    counts[:, 2] = np.random.default_rng(1).integers(0, 2, len(counts))
    return counts


@pytest.mark.parametrize("counts", [COUNTS, hostile_counts(), COUNTS // 20, COUNTS[:300], COUNTS // 8 + 2050])
@pytest.mark.parametrize("gain", [1.0, 0.195, 0.195e-6, 2.34375e-3, 1 / 32768, 7.0])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_floats_give_back_the_very_counts(counts, gain, dtype):
    assert np.array_equal(counts_of(counts.astype(dtype) * np.array(gain, dtype)), counts)


@pytest.mark.parametrize("dtype", ["uint16", ">u2", "uint32", "float32"])
def test_unsigned_gives_the_signed_counts(dtype):
    assert np.array_equal(counts_of((COUNTS.astype(int) + 32768).astype(dtype)), COUNTS)


@pytest.mark.parametrize("dtype", [">i2", "int32", "int64"])
def test_other_integers_and_transposed_arrays_keep_their_values(dtype):
    assert np.array_equal(counts_of(COUNTS.astype(dtype).T), COUNTS)


def test_a_narrow_unsigned_converter_keeps_its_values():
    assert np.array_equal(counts_of((COUNTS // 8 + 2048).astype("uint16")), COUNTS // 8 + 2048)


def test_subtracting_each_channels_mean_only_moves_the_baseline():
    values = COUNTS * 0.37
    assert np.ptp(counts_of((values - values.mean(axis=0)).astype("float32")) - COUNTS, axis=0).max() == 0


@pytest.mark.parametrize("unit", [1, 1e-3, 1e-6])
def test_continuous_values_get_an_intan_count_in_any_unit(unit):
    recording = open_recording((CONTINUOUS * unit).astype("float32"), rate=30_000)
    assert recording.coding.kind == "scaled"
    assert np.array_equal(recording.read(), COUNTS)


@pytest.mark.parametrize("gain", [0.013, 0.4, 3.3, 4e5])
def test_any_other_scale_gives_a_workable_noise(gain):
    noise = synthesize(1, seconds=1, units=0, lfp_uv=0, mains_uv=0, offset_uv=0).samples
    values = (noise + np.random.default_rng(0).uniform(-0.5, 0.5, noise.shape)) * gain
    assert 10 < counts_of(values).std() < 140


def test_a_late_large_value_is_not_clipped():
    values = CONTINUOUS.copy()
    values[-7, 1], values[-9, 1] = 20_000, -15_000
    recording = open_recording(values, rate=30_000)
    counts = recording.read()
    assert np.abs(counts).max() < 32767
    assert (
        np.abs(counts * recording.coding.step + recording.coding.zero - values).max() < recording.coding.step
    )


def test_a_value_off_the_grid_anywhere_is_noticed(monkeypatch):
    monkeypatch.setattr("spikeloom.host.recordings.recording.CHUNK_SAMPLES", 6000)
    values = COUNTS * 0.5
    values[1000:1100] += 0.2
    assert open_recording(values, rate=30_000).coding.kind == "scaled"


def test_an_absurd_outlier_does_not_flatten_the_signal():
    values = CONTINUOUS.copy()
    values[50, 0] = 1e12
    recording = open_recording(values, rate=30_000)
    counts = recording.read()
    assert counts[50, 0] == 32767 and "held at the rail" in recording.notes[0]
    assert np.array_equal(np.diff(counts[51:], axis=0), np.diff(COUNTS[51:], axis=0))


def test_the_user_can_set_the_count_size():
    assert np.array_equal(counts_of(COUNTS * 0.5, count_size=0.25), COUNTS * 2)


@pytest.mark.parametrize("shape", [(1, 1), (1000, 2)])
@pytest.mark.parametrize("value", [0.0, 3.7])
def test_a_constant_stays_constant(shape, value):
    assert np.ptp(counts_of(np.full(shape, value))) == 0


@pytest.mark.parametrize(("value", "name"), [(np.nan, "NaN"), (-np.inf, "an infinite value")])
def test_gaps_are_named_and_can_be_left_out(value, name):
    values = COUNTS * 0.195
    values[20_000, 2] = value
    with pytest.raises(InputError, match=f"{name} at sample 20000 of channel 2"):
        counts_of(values)
    assert np.array_equal(counts_of(values, use_channels="0-1"), COUNTS[:, :2])
    assert np.array_equal(counts_of(values, stop=0.5), COUNTS[:15_000])
