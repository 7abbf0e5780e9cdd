"""The models of sections, records and logs, and deconvolution."""

import numpy as np
import pytest
from layers import ricker
from oracles import rms
from scipy import linalg, ndimage, signal

from geoproc import filters
from geoproc.errors import InputError
from geoproc.models import processes
from geoproc.models import sparse as bernoulli
from geoproc.models.beds import fit_beds
from geoproc.models.record import fit_record
from geoproc.models.section import trace_scale
from geoproc.seismic import fit_section, minimum_variance, sparse
from geoproc.seismic.measures import compare
from geoproc.synthetic import signals


def applied(values, model, method="smoother", **options):
    series = filters.Series.even(values, model)
    found = filters.apply(series, method, **options)
    return found.values[..., 0], found.sigma


def fitted(values):
    return fit_beds(values[:, None], np.arange(len(values), dtype=float))


def spiky(wavelet, traces=20, samples=600):
    rng = np.random.default_rng(4)
    spikes = rng.normal(size=(traces, samples)) * (rng.random((traces, samples)) < 0.06)
    clean = signal.lfilter(wavelet, 1, spikes)
    return spikes, clean, clean + rng.normal(0, clean.std() / 3, clean.shape)


def test_a_section_is_cleaned_as_well_as_the_true_wiener_filter_can():
    _, clean, noisy = spiky(signals.wavelet())
    model, scale = fit_section(noisy), trace_scale(noisy)
    gain = 0.06 * np.abs(np.fft.rfft(signals.wavelet(), 2048)) ** 2
    wiener = np.fft.irfft(np.fft.rfft(noisy, 2048) * gain / (gain + clean.var() / 9))[:, :600]
    assert rms(applied(noisy / scale, model)[0] * scale - clean) < 1.03 * rms(wiener - clean)
    assert np.corrcoef(np.pad(model.wavelet(), (0, 40))[:40], signals.wavelet()[:40])[0, 1] > 0.98


@pytest.mark.parametrize("delayed", [False, True])
def test_minimum_variance_equals_a_dense_solve_aligned_in_time(delayed):
    t = (np.arange(31) - 15) * 0.4
    wavelet = (1 - 2 * t**2) * np.exp(-(t**2)) if delayed else signals.wavelet()
    noisy = spiky(wavelet, samples=200)[2]
    model, lead = fit_section(noisy, wavelet), len(wavelet)
    W = linalg.convolution_matrix(wavelet, 200 + lead)[lead : 200 + lead]
    covariance = np.linalg.inv(W.T @ W / model.noise + np.eye(200 + lead) / model.reflectivity)
    found, dense = minimum_variance(noisy, model), (noisy @ W @ covariance / model.noise)[:, lead:]
    assert rms(found.mean - dense) < 0.03 * rms(dense)
    np.testing.assert_allclose(
        found.variance, np.diag(covariance)[lead:] * trace_scale(noisy) ** 2, rtol=0.02
    )


def test_sparse_reflectivity_is_recovered_with_its_error():
    spikes, _, noisy = spiky(signals.wavelet())
    model = fit_section(noisy, signals.wavelet())
    found = sparse(noisy, model)
    assert rms(found.mean - spikes) < 0.5 * rms(minimum_variance(noisy, model).mean - spikes)
    assert rms(found.mean - spikes) / np.sqrt(found.variance.mean()) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("given", [None, signals.wavelet(), ricker(np.arange(-15, 16))])
def test_traces_side_by_side_are_deconvolved_as_by_the_general_kernel(monkeypatch, given):
    noisy = spiky(signals.wavelet(), 3, 200)[2]
    noisy[1, 50:70] = np.nan
    model = fit_section(np.nan_to_num(noisy), given)
    prior = bernoulli.Prior(0.06, 16 * model.reflectivity)
    found = sparse(noisy, model, prior)
    monkeypatch.setattr(bernoulli, "BATCH", 0)
    np.testing.assert_allclose(found, sparse(noisy, model, prior), atol=1e-4)


def test_a_record_is_cleaned_without_smearing_its_onset_or_peak():
    clean, noisy = signals.earthquake(noise=0.005)
    model = fit_record(noisy[:, None] + 1e6)
    found = applied(noisy + 1e6, model)[0] - 1e6
    assert 1700 <= model.quiet <= 2000
    assert rms(found[:1900]) < 0.15 * rms(noisy[:1900])
    assert rms((found - clean)[1980:2060]) < 1.05 * 0.005
    assert np.abs(found).max() == pytest.approx(1, abs=0.02)


def test_the_p_waves_of_a_triggered_record_are_not_taken_for_noise():
    rng, time = np.random.default_rng(0), np.arange(6000)
    shaking = signal.lfilter(*signal.butter(4, 0.15), rng.normal(size=6000)) * np.where(
        time < 1000, 0.1, np.exp((1000 - time) / 900)
    )
    found = applied(shaking, fit_record(shaking[:, None]))[0]
    assert rms((found - shaking)[:1000]) < 0.02 * rms(shaking[:1000])


def test_bed_boundaries_stay_sharp():
    clean, noisy = signals.sp_log()
    found, sigma = applied(noisy, fitted(noisy))
    assert rms(found - clean) < 0.5 * min(
        rms(ndimage.uniform_filter1d(noisy, w) - clean) for w in (3, 5, 7)
    )
    assert rms(found - clean) / rms(sigma) == pytest.approx(1, abs=0.35)
    steep = np.abs(np.diff(clean)) > 20
    assert (np.diff(found)[steep] / np.diff(clean)[steep]).min() > 0.6


@pytest.fixture(scope="module")
def smooth_log():
    """Its truth, its noisy values, and their models in two units."""
    clean = np.sin(np.arange(1500) / 40)
    noisy = clean + np.random.default_rng(0).normal(0, 0.5, 1500)
    return clean, noisy, fitted(noisy), fitted(1e-7 * noisy)


@pytest.mark.parametrize("method", filters.METHODS)
@pytest.mark.slow
def test_every_method_reduces_the_error_of_a_smooth_log_in_any_unit(smooth_log, method):
    clean, noisy, model, tiny = smooth_log
    found = applied(noisy, model, method)[0]
    assert rms(found - clean) < 0.25
    assert rms(applied(1e-7 * noisy, tiny, method)[0] * 1e7 - found) < 0.02


@pytest.mark.parametrize("values", [[5.0], [5.0, 5.0], [5.0] * 40, [0.0] * 40])
def test_short_and_constant_series_come_back_as_they_are(values):
    values = np.array(values)
    for model in fitted(values), fit_record(values[:, None]):
        for method in filters.METHODS:
            found = applied(values, model, method)[0]
            np.testing.assert_allclose(found, values, atol=1e-6, err_msg=method)


@pytest.mark.parametrize(
    "process", [processes.matern(1.0, 7.0), processes.oscillator(1.0, 0.1, 0.2)]
)
def test_a_spectrum_is_the_transform_of_the_autocovariance(process):
    lags, frequency = np.arange(-400, 401), np.linspace(0, 0.5, 11)
    covariance = [np.linalg.matrix_power(process[0], abs(lag))[0, 0] for lag in lags]
    expected = np.cos(2 * np.pi * np.outer(frequency, lags)) @ covariance
    np.testing.assert_allclose(processes.spectrum(process, frequency), expected, 1e-8)


def test_given_parameters_are_used():
    values = signals.sp_log(300)[1]
    model = fitted(values)
    np.testing.assert_allclose(
        applied(values, model, "moving-average", window=5)[0][2:-2],
        np.convolve(values, np.ones(5) / 5, "valid"),
    )
    butterworth = signal.filtfilt(*signal.butter(3, 0.2), values)
    np.testing.assert_allclose(
        applied(values, model, "butterworth", cutoff=10, order=3)[0][60:-60],
        butterworth[60:-60],
        atol=1e-4,
    )
    assert applied(values, model, "kalman", q=1, r=1)[1][-1] ** 2 == pytest.approx(0.618, abs=1e-3)
    assert applied(values, model, "fading", alpha=1.1, r=0.5)[1][-1] ** 2 == pytest.approx(
        0.087, abs=1e-3
    )
    with pytest.raises(InputError, match="kalman has no parameter lag"):
        applied(values, model, "kalman", lag=3)


def test_the_measures_of_durmaz():
    found = compare(
        np.array([11.0, -9, 10]), np.array([10.0, -10, 9]), np.array([10.0, -10, 5])
    ).model_dump()
    assert found == pytest.approx(
        {
            "snr_db": 10 * np.log10(281 / 3),
            "removed_variance": 1.5,
            "mse_to_butterworth": 2,
            "peak_change_percent": -100 / 11,
        }
    )


def test_the_noise_of_a_band_limited_stack_is_found_from_its_neighbours():
    rng = np.random.default_rng(0)
    clean = np.tile(spiky(signals.wavelet(), 1, 1000)[1], (40, 1))
    noise = rng.normal(0, 0.4 * clean.std(), clean.shape)
    stack = signal.sosfiltfilt(signal.butter(8, 0.45, output="sos"), clean + noise)
    assert fit_section(stack).noise * stack.var() == pytest.approx(noise.var(), rel=0.3)
