"""Fit the estimator's odds, and write them to the package's ``odds.toml``.

With ``--leave-out`` nothing is written. Each family is then scored with odds that were fitted without it.
"""

import argparse
from multiprocessing import get_context

import numpy as np
from threadpoolctl import threadpool_limits

from training import scores
from training.curves import curves
from training.forecasts import batches, forecasts
from xesprit.core.posterior import average, odds
from xesprit.core.posterior.hypotheses import IS_PLAIN
from xesprit.core.posterior.modes import series_statistics

CURVES, SEED = 960, 0
# What a coefficient of size 1 must gain in the mean log score, of a curve and of a pole.
PRICE, POLE_PRICE = 5e-4, 1e-4
# How many coefficients are kept. Twice as many improve the mean log score of the limit by only about 0.03.
FOR_THE_LIMIT, FOR_EARLIER_TIMES, FOR_THE_MODES = 320, 130, 200
ROWS = {
    "odds": odds.ROWS,
    "discount": list(odds.DEFICITS),
    "width": odds.ROWS,
}
HEADER = """\
# Written by `make priors`. Each row of a table has the coefficients of some statistics, and all others are zero.
# odds.py and modes.py give the formulas, and hypotheses.py the traits."""


def column(found, name):
    return np.array([each[name] for each in found])


def as_forecasts(found):
    statistics = column(found, "statistics")
    misses, variances = abs(column(found, "misses")) ** 2, column(found, "variances")
    deficits, courses = odds.deficits(column(found, "evidence")).mT, column(found, "courses").mT
    allowed = np.isfinite(column(found, "evidence"))[:, None]
    parts = statistics, allowed, deficits, courses, misses, variances, column(found, "parts")
    return scores.Forecasts(
        column(found, "family"), *(np.ascontiguousarray(np.minimum(part, 1e8), np.float32) for part in parts)
    )


def as_poles(found, plain):
    """With the probability of ``plain`` least squares in each curve. Also gives the statistics' names."""
    rows = []
    for each, probability in zip(found, plain, strict=True):
        statistics, misses, errors = each["poles"]
        of_series = series_statistics(each["timeless"], probability)
        statistics = statistics | {name: np.full(len(misses), value) for name, value in of_series.items()}
        rows.append(
            (np.full(len(misses), each["family"]), np.array([*statistics.values()]).T, misses, errors)
        )
    return scores.Poles(*map(np.concatenate, zip(*rows, strict=True))), list(statistics)


def fit_limit(cases):
    start = [np.zeros((len(rows), cases.statistics.shape[-1])) for rows in ROWS.values()]
    return scores.minimise_with_few(cases.at(slice(-1, None)), start, PRICE, FOR_THE_LIMIT)


def fit_earlier(cases, tables, names):
    """The columns on which no fitted limit depends, so that it loses nothing to other times."""
    free = np.array([name.startswith(("early", "known")) for name in names])
    return scores.minimise_with_few(cases.at(slice(-1)), tables, 3 * PRICE, FOR_EARLIER_TIMES, free)


def fit_modes(poles):
    start = np.zeros((2, *[poles.statistics.shape[1]] * 2))
    return scores.minimise_with_few(poles, start, POLE_PRICE, FOR_THE_MODES)


def write(tables, of_series, mode_tables, of_poles):
    """The tables, each with the names of its statistics."""
    layout = [(name, rows, of_series) for name, rows in ROWS.items()]
    layout += [(name, of_poles, of_poles) for name in ("mode", "mode width")]
    lines = [HEADER]
    for (name, rows, columns), table in zip(layout, [*tables, *mode_tables], strict=True):
        lines.append(f"\n[{key(name)}]")
        for row, values in zip(rows, table.round(2), strict=True):
            if entries := [f"{key(columns[place])} = {values[place]:.2f}" for place in values.nonzero()[0]]:
                lines.append(f"{key(row)} = {{ {', '.join(entries)} }}")
    odds.FILE.write_text("\n".join(lines) + "\n", encoding="utf-8")
    print(f"Wrote {odds.FILE}.")


def key(name):
    return f'"{name}"' if " " in name else name


def errors_and_bars(found, tables):
    """Of the limits."""
    logits, widths, _ = as_forecasts(found).mixture(tables)
    variances = column(found, "variances") * widths**2
    centre, bar, _ = average.centre_and_error(
        np.exp(logits), column(found, "misses"), variances, column(found, "room")
    )
    return abs(centre[:, -1]) * column(found, "range"), bar[:, -1] * column(found, "range")


def leave_out_families(found, cases, tables):
    print("| Family left out | Curves | Mean error | With it | Typical bar | Within two bars | Beyond five |")
    print("|---" * 7 + "|")
    rows = []
    for family in np.unique(cases.family):
        own = [each for each in found if each["family"] == family]
        without = fit_limit(scores.subset(cases, cases.family != family))
        rows.append((*errors_and_bars(own, without), errors_and_bars(own, tables)[0]))
        print_row(family.replace("_", " "), *rows[-1])
    print_row("all", *map(np.concatenate, zip(*rows, strict=True)))


def print_row(name, errors, bars, errors_with_it):
    typical = np.exp(np.log(bars + 1e-4).mean())
    covered, missed = np.mean(errors <= 2 * bars + 1e-4), np.mean((errors > 5 * bars) & (errors > 0.01))
    figures = (
        f"{errors.mean():.4f} | {errors_with_it.mean():.4f} | {typical:.4f} | {covered:.0%} | {missed:.1%}"
    )
    print(f"| {name} | {len(errors)} | {figures} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--leave-out", action="store_true")
    leave_out = parser.parse_args().leave_out
    with get_context("spawn").Pool(initializer=threadpool_limits, initargs=(1,)) as pool:
        found = [each for batch in pool.map(forecasts, batches(curves(CURVES, SEED)), 1) for each in batch]
    with_limit = [each for each in found if not each["timeless"]["known limit"]]
    tables = fit_limit(cases := as_forecasts(with_limit))
    if leave_out:
        leave_out_families(with_limit, cases, tables)
        return
    cases, of_series = as_forecasts(found), found[0]["names"]
    poles, of_poles = as_poles(found, np.exp(cases.mixture(tables)[0][:, -1]) @ IS_PLAIN)
    write(fit_earlier(cases, tables, of_series), of_series, fit_modes(poles), of_poles)


if __name__ == "__main__":
    main()
