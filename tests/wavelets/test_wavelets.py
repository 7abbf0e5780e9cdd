import numpy as np
import pytest
import pywt
from oracles import rms

from geoproc import kalman, wavelets
from geoproc.wavelets import WaveletKalman, boundary
from geoproc.wavelets.wavelet_kalman import _block_model

T = np.arange(512)
TRUTH = 5 + np.abs(np.sin(T / 50)) * np.cos(T / 30) + np.sin(T / 20) / 2  # Durmaz, figure 4.2
WALK = kalman.StateSpace(1, 1, 0.1, 1)


def durmaz_error(estimate, trials=200):
    noisy = TRUTH + np.sqrt(0.5) * np.random.default_rng(0).normal(size=(trials, 512))
    return np.mean([np.linalg.norm(estimate(y) - TRUTH) / 511 for y in noisy])


def test_durmaz_plain_kalman_figure():
    found = durmaz_error(lambda y: kalman.kalman_filter(WALK, y).mean[:, 0])
    assert found == pytest.approx(0.01260, rel=0.03)


@pytest.mark.parametrize(
    ("blocks", "level", "published"),
    [
        ("averaged", 2, 0.01154),
        ("averaged", 4, 0.01051),
        ("averaged", 6, 0.00942),
        ("exact", 2, 0.01158),
        ("exact", 4, 0.00977),
        ("exact", 6, 0.00912),
    ],
)
def test_durmaz_tables(blocks, level, published):
    tool = WaveletKalman(WALK, level=level, blocks=blocks)
    assert durmaz_error(lambda y: tool.filter(y)[0]) == pytest.approx(published, rel=0.03)


def test_the_averaged_block_model_has_the_printed_entries():
    a, q = 0.8, 2.0
    block = _block_model(kalman.StateSpace(a, 1, q, 1), 4, averaged=True)
    np.testing.assert_allclose(block.transition[1], [0, a**4 / 3, a**3 / 3, a**2 / 3])
    first_row = [
        a**6 / 16 + a**4 / 4 + 9 * a**2 / 16 + 1,
        a**5 / 6 + a**3 / 2 + a,
        3 * a**4 / 8 + a**2,
        a**3,
    ]
    np.testing.assert_allclose(block.state_noise[0], q * np.array(first_row))


@pytest.mark.parametrize("wavelet", ["haar", "db2", "db3", "coif1"])
def test_it_equals_filtering_in_the_wavelet_domain(wavelet):
    y = np.random.default_rng(1).normal(size=64)
    tool = WaveletKalman(WALK, wavelet=wavelet, level=3, blocks="averaged", output="coefficients")
    block, T = _block_model(WALK, 8, averaged=True), tool.transform
    start = {"initial_covariance": T @ block.initial_covariance @ T.T, "diffuse": T @ block.diffuse}
    F, Q = T @ block.transition @ T.T, T @ block.state_noise @ T.T
    rotated = kalman.StateSpace(F, T.T, Q, 1, **start)
    expected = kalman.kalman_filter(rotated, y.reshape(8, 8)).mean
    np.testing.assert_allclose(tool.filter(y)[0], expected, atol=1e-9)
    plain = WaveletKalman(WALK, level=3, blocks="averaged").filter(y)[0]
    np.testing.assert_allclose((expected @ T).ravel(), plain, atol=1e-9)


@pytest.mark.parametrize("blocks", ["averaged", "exact"])
@pytest.mark.parametrize("threshold", [None, "covariance", "mad"])
@pytest.mark.parametrize("length", [1, 8, 45])
def test_a_stream_equals_the_whole(blocks, threshold, length):
    y = np.random.default_rng(2).normal(size=length)
    y[20:23] = np.nan
    model = kalman.StateSpace(0.9, 2, 0.3, 1)
    tool = WaveletKalman(model, wavelet="db2", level=3, blocks=blocks, threshold=threshold)
    stream = np.concatenate([tool.update(y[i : i + 8]) for i in range(0, length, 8)])
    np.testing.assert_allclose(stream, tool.filter(y)[0], atol=1e-9, equal_nan=False)


def test_thresholding_helps_at_level_two_as_in_table_4_1():
    plain, shrunk = (
        WaveletKalman(WALK, wavelet="db3", level=2, blocks="averaged", threshold=t)
        for t in (None, "covariance")
    )
    assert durmaz_error(lambda y: shrunk.filter(y)[0]) < durmaz_error(lambda y: plain.filter(y)[0])


@pytest.mark.parametrize("mode", ["hard", "soft"])
def test_shrinkage_equals_pywavelets_thresholding(mode):
    y = TRUTH + np.random.default_rng(3).normal(size=512)
    bands = pywt.wavedec(y, "sym4", level=4)
    bands[1:] = [pywt.threshold(band, 0.7 * np.sqrt(2 * np.log(512)), mode) for band in bands[1:]]
    found = wavelets.shrink(y, level=4, mode=mode, sigma=0.7)
    np.testing.assert_allclose(found, pywt.waverec(bands, "sym4"))


def test_noise_level_ignores_gaps_and_mutes():
    y = 3 * np.random.default_rng(4).normal(size=9000)
    y[:5000], y[6000:7000] = 0, np.nan
    assert wavelets.noise_sigma(y) == pytest.approx(3, rel=0.06)


@pytest.mark.parametrize("denoise", [wavelets.shrink, wavelets.shrink_packets])
def test_length_gaps_and_dead_traces(denoise):
    rng = np.random.default_rng(5)
    for n in (1, 2, 7, 8, 17, 101, 509):
        y = TRUTH[:n] + rng.normal(size=n) / 2
        y[3::50] = np.nan
        found = denoise(y)
        np.testing.assert_array_equal(np.isnan(found), np.isnan(y))
        assert not denoise(np.zeros(n)).any()
    assert rms(found - TRUTH[:n]) < 0.25


def test_dyshin_table_is_orthonormal():
    matrix = np.hstack(boundary.split(np.eye(32)))
    assert np.abs(matrix @ matrix.T - np.eye(32)).max() < 5e-9
    y = np.random.default_rng(6).normal(size=32)
    np.testing.assert_allclose(boundary.merge(*boundary.split(y)), y, atol=1e-7)


def test_a_line_leaves_boundary_details_unless_preconditioned():
    line = 2 + 0.1 * np.arange(32)
    assert np.abs(boundary.split(line)[1]).max() > 0.1
    low = boundary.precondition(line)
    for _ in range(3):
        low, details = boundary.split(low)
        assert np.abs(details).max() < 1e-6


def test_the_hybrid_forecasts_from_a_clean_end():
    rng = np.random.default_rng(7)
    ramp = np.linspace(0, 10, 203)
    forecasts = [
        wavelets.packet_kalman(ramp + rng.normal(size=203), level=4).forecast(3) for _ in range(40)
    ]
    assert rms([f.mean[0, 0] - 10.05 for f in forecasts]) < 0.8
    assert all((np.diff(f.variance[:, 0]) > 0).all() for f in forecasts)


def test_errors_name_the_argument():
    with pytest.raises(ValueError, match="wavelet must be orthogonal"):
        wavelets.shrink(TRUTH, wavelet="bior2.2")
    with pytest.raises(ValueError, match="blocks must be"):
        WaveletKalman(WALK, blocks="mean")
