"""Certified values and measurements. The data's own README credits their makers."""

import base64
import json
import zlib
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xesprit
from tests.signals import series, used


def test_hlsvd_frequencies(published):
    signal = json.loads((published / "mrs-hlsvd/press_cp0.json").read_text())
    stored = ElementTree.parse(published / "mrs-hlsvd/press_cp0.xml").findtext("output/frequencies")
    expected = np.frombuffer(zlib.decompress(base64.b64decode(stored)), ">f8")
    values = (np.array(signal["signals_r"]) + 1j * np.array(signal["signals_i"]))[:1024]
    fit = series(values, signal["step_size"] * np.arange(1024)).esprit.fit(
        n_poles=20, limit="none", growing="keep", refine=False, window=389 / 1023
    )
    assert_allclose(np.sort(used(fit.angular_frequency)) / (2 * np.pi), np.sort(expected), atol=1e-7, rtol=0)


def test_nist_mgh17(published):
    values, t = np.loadtxt(published / "nist-strd/MGH17.dat", skiprows=60).T
    fit = series(values, t).esprit.fit(n_poles=3)
    assert_allclose(fit.f_inf, 0.37541005211, atol=1e-6)
    assert_allclose(fit.decay_rate[1:3], [1.2867534640e-02, 2.2122699662e-02], rtol=1e-5)
    assert_allclose(fit.decay_rate_error[1:3], [4.4861358114e-04, 8.9471996575e-04], rtol=1e-3)


@pytest.mark.parametrize("options", [{}, {"n_poles": 3, "limit": "none"}])
def test_nist_lanczos1(published, options):
    values, t = np.loadtxt(published / "nist-strd/Lanczos1.dat", skiprows=60).T
    assert_allclose(np.sort(used(series(values, t).esprit.fit(**options).decay_rate)), [1, 3, 5], atol=1e-7)


@pytest.mark.parametrize(("run", "microseconds"), [("T1", 10.7), ("Echo", 10.0), ("Ramsey", 9.03)])
def test_qubit_lifetimes(published, run, microseconds):
    data = xesprit.open_dataset(next(published.glob(f"quantify-qubit/*{run}*/dataset.hdf5")))
    plain = data.y0.esprit.fit(dim="x0", continuum=False).isel(pole=1)
    assert plain.decay_rate == pytest.approx(1e6 / microseconds, rel=0.01)
    fit = data.y0.esprit.fit(dim="x0")
    same = abs(fit.decay_rate / plain.decay_rate.item() - 1) < 1e-6
    # The default fit has the same term, though for the fringe only as a part of its background.
    assert (same & (fit.resolved | (run == "Ramsey"))).any()


def test_a_folder_of_runs_to_the_limit(published):
    scan = xesprit.open_scan(published / "sb-subohmic-wc10/*/{alpha}.dat", time=0)
    fit = scan.where(scan.t * 0.039292731 < 15).esprit.fit(dim="time", coord="t")
    assert_allclose(fit.f_inf.sel(alpha=[0.005, 0.05, 0.5, 1]), [0, 0, 0.735, 0.906], atol=0.02)


def test_a_dipole_spectrum_with_a_repeated_stamp(published):
    with pytest.warns(xesprit.XespritWarning, match="repeated"):
        fit = xesprit.open_table(published / "gpaw-na2/dm.dat").dmz.esprit.fit()
    assert_allclose(27.2114 * fit.angular_frequency.isel(pole=fit.amplitude.argmax("pole")), 2.0, atol=0.03)


def test_the_lines_of_an_autocorrelation_come_first(published):
    t, real, imaginary = np.loadtxt(published / "mctdh-autocorr/auto", usecols=(0, 1, 2)).T
    values = real + 1j * imaginary
    fit = series(values, t).esprit.fit()
    padded = np.fft.fft(values * np.hanning(2 * len(t))[len(t) :], 2**16)
    peak = 2 * np.pi * np.fft.fftfreq(2**16, t[1] - t[0])[abs(padded).argmax()]
    first = fit.esprit.table().query("angular_frequency != 0").iloc[0]
    assert abs(first.angular_frequency - peak) < 1 / t[-1]
    assert first.angular_frequency_error < 1 / t[-1]
    assert fit.amplitude.where(fit.resolved).max() < abs(values).max()
    assert fit.amplitude.max() < 10 * abs(values).max()
