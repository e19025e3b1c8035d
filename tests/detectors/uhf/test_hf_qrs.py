"""The high-frequency QRS."""

import numpy as np
import pytest

from benchmarks.records import play, read
from benchmarks.uhf import offline_rms
from rtmon.detectors.uhf.hf_qrs import reduced_share
from tests.detectors.uhf.parts import box, final_hf_qrs, made

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def hump(ms, centre=0, half=25):
    return np.cos(np.pi / 2 * np.clip((ms - centre) / half, -1, 1)) ** 2


@pytest.mark.parametrize("fs", [1000, 5000])
def test_a_steady_tone_keeps_its_rms_and_has_no_zone(fs):
    result = final_hf_qrs(made(lambda ms, _: hump(ms), steady_hz=200, fs=fs)[0], fs=fs, analyses=["uhf"])
    energy = 8**2 / 2 * 25 * 3 / 4  # in µV² ms
    assert list(result.rms_uv.values()) == pytest.approx([np.sqrt(energy / 100)] * 6, rel=0.05)
    assert result.raz_index_percent == 0


def test_a_dip_between_two_peaks_is_a_reduced_amplitude_zone():
    samples = made(lambda ms, lead: hump(ms, -18, 15) + hump(ms, 18, 15) * (lead < "V4"), steady_hz=200)[0]
    result = final_hf_qrs(samples, analyses=["uhf"])
    assert [share > 30 for share in result.raz_percent.values()] == [True] * 3 + [False] * 3
    assert result.raz_index_percent == pytest.approx(np.mean(list(result.raz_percent.values())), abs=0.1)


def test_what_does_not_repeat_is_no_high_frequency_qrs_but_the_slopes_stand():
    result = final_hf_qrs(made(lambda ms, _: box(ms, 0), uv=0, noise_uv=8)[0])
    steepest = 1.5 * np.exp(-0.5) / 0.013  # of the made R wave in V6
    assert set(result.rms_uv.values()) == {None}
    assert (result.upslope_mv_s["V6"], result.downslope_mv_s["V6"]) == pytest.approx((steepest, -steepest), rel=0.04)


@pytest.mark.parametrize(
    ("envelope", "share"),
    [
        ([1, 4, 2, 6, 1], 2 / 14),
        ([1, 4, 3.6, 6, 1], 0),  # within the noise
        ([0, 2, 0, 10, 0], 0),  # the lesser peak is too low
        ([np.nan, 4, 2, 6, 2], 2 / 14),
        ([1, 4, np.nan, 6, 1], np.nan),
    ],
)
def test_the_share_of_the_zones(envelope, share):
    assert reduced_share(np.array(envelope, float), 0.5) == pytest.approx(share, nan_ok=True)


def test_a_real_record_agrees_with_the_offline_method(data):
    record = read(data / "ptbdb/s0015lre").pick(*range(12)).cut(0, 60)
    events = play(record)
    rms = [event for event in events if event.type == "hf_qrs"][-1].rms_uv
    assert list(rms.values()) == pytest.approx(offline_rms(record, events), rel=0.15)
