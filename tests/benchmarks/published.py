"""Published simulations, each as times and values, from the folder in ``XESPRIT_DATA``."""

import json
import os
from pathlib import Path

import numpy as np

import xesprit

DATA = Path(os.environ.get("XESPRIT_DATA", Path(__file__).parents[3] / "shared" / "data"))


def sub_ohmic():
    """ML-MCTDH polarisations, thinned to a common step, with time in 1/Delta."""
    for path in sorted(DATA.glob("sb-subohmic-wc10/*/*.dat")):
        run = xesprit.open_table(path, time=0).column_1
        run = run[:: round(2 / float(run.time[1]))]
        yield 0.039292731 * run.time.values, run.values


def heom(kind):
    for path in sorted(DATA.glob(f"sb-heom-{kind}/*.npy")):
        t, up, _, _, down = np.load(path).real.T
        yield t, up - down


def impurity(*names):
    """GTEMPO occupations ("nn", "nup") or the greater function ("gt") up to t = 120, at every second step."""
    for path in sorted(DATA.glob("siam-gtempo/*.json")):
        run = json.loads(path.read_text())
        for name in names:
            values = np.array(
                [complex(v["re"], v["im"]) if isinstance(v, dict) else v for v in run[name][:2400:2]]
            )
            yield np.array(run["ts"][:2400:2])[: values.size], values if name == "gt" else values.real
