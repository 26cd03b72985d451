"""Train the network on the prior's curves, and write its weights: ``python -m xesprit.training``."""

import argparse
from functools import partial
from pathlib import Path

import numpy as np

from xesprit.core.posterior.network import WEIGHTS
from xesprit.training.examples import recipes
from xesprit.training.families import SHARES
from xesprit.training.forecasts import forecast_lessons
from xesprit.training.lessons import gathered, lessons


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m xesprit.training", description=__doc__)
    parser.add_argument(
        "cache", type=Path, help="a folder for the curves; empty it after a change to anything but a family"
    )
    parser.add_argument("--output", type=Path, default=WEIGHTS)
    parser.add_argument(
        "--scans", type=float, default=450, help="for each share of a family; a scan has about 15 curves"
    )
    parser.add_argument("--epochs", type=float, default=24)
    parser.add_argument("--width", type=int, default=192)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--leave-out", nargs="*", default=[], choices=[each.__name__ for each in SHARES], metavar="FAMILY"
    )
    given = parser.parse_args(arguments)
    # Imported only now, so that the workers go without PyTorch.
    from xesprit.training.learning import train_forecast, train_posterior

    given.cache.mkdir(parents=True, exist_ok=True)
    chosen = [
        each for each in recipes(given.scans, given.seed) if each.family.__name__ not in given.leave_out
    ]
    weights = train_posterior(
        gathered(partial(lessons, cache=given.cache), chosen), given.width, given.epochs, given.seed
    )
    seen_twice = gathered(partial(forecast_lessons, cache=given.cache, weights=weights), chosen)
    weights |= train_forecast(seen_twice, given.epochs, given.seed)
    np.savez(given.output, **weights)  # type: ignore[arg-type]


if __name__ == "__main__":
    main()
