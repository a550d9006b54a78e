import argparse
import importlib
import warnings
from importlib import metadata

import bayesmig as bm

# Those that measure memory go first, since a child process starts with its parent's peak.
NAMES = ("loss", "reading", "provisions", "cluster", "waiting", "growth", "gibbs", "clocks")
NAMES += ("estimators", "recoveries", "models", "forecasts", "paths", "gap_grid", "real_history")
NAMES += ("levels", "term_structure", "calibration")

parser = argparse.ArgumentParser("python -m benchmarks", description="Run the benchmarks.")
parser.add_argument("names", nargs="*", metavar="NAME", help=f"{', '.join(NAMES)}; all by default")
names = parser.parse_args().names or NAMES
if unknown := set(names) - set(NAMES):
    parser.error(f"there is no benchmark {unknown.pop()}")
if metadata.version("pymc").startswith("5."):
    print("The peer to beat is PyMC 6, which needs Python 3.12. PyMC 5 is a much weaker one.")
warnings.simplefilter("ignore", bm.FitWarning)
for name in names:
    importlib.import_module(f"benchmarks.{name}").run()
