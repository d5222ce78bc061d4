"""Seeded simulations, and the rates and means that sum them up."""

import warnings
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from numpy.random import Generator
from scipy import stats
from threadpoolctl import threadpool_limits
from tqdm import tqdm

import flowgraph as fg

ROOT = Path(__file__).parent.parent
ALPHA = 0.05
# A rate that misses 5% is measured again on this many times the simulations, all of them new.
RECHECK = 3
_CHUNK = 250

# The errors of Manly (1997) and of Anderson and Legendre (1999), which three of the papers use.
DISTRIBUTIONS: dict[str, Callable[[Generator, int], np.ndarray]] = {
    "normal": lambda rng, n: rng.normal(size=n),
    "uniform": lambda rng, n: rng.uniform(size=n),
    "exponential": lambda rng, n: rng.exponential(size=n),
    "exponential cubed": lambda rng, n: rng.exponential(size=n) ** 3,
}


def number(value: float, digits: int = 3) -> str:
    return f"{round(value, digits) + 0.0:.{digits}f}".replace("-", "−")


def generator(name: str) -> Generator:
    """The random stream of a named design. A name is the only seed, so no seed is ever chosen."""
    return np.random.default_rng(zlib.crc32(name.encode()))


def next_seed(rng: Generator) -> int:
    """A seed for permutations, so that they do not replay the stream that made the data."""
    return int(rng.integers(2**32))


def with_noise(signal: np.ndarray, ratio: float, rng: Generator) -> np.ndarray:
    """The signal plus normal noise with `ratio` times its standard deviation."""
    return signal + rng.normal(scale=ratio * signal.std(ddof=1), size=len(signal))


@contextmanager
def expected_warning(words: str = "finds structure in pure noise") -> Iterator[None]:
    """Silence one warning; by default that of the selection methods whose faults the papers set out to show."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", f".*{words}", fg.FlowGraphWarning)
        yield


@dataclass(frozen=True)
class Estimate:
    """A rate or a mean over `count` simulations, with its 95% confidence interval."""

    value: float
    lower: float
    upper: float
    count: int

    @classmethod
    def rate(cls, events: Any) -> "Estimate":
        """The share of true events, with the exact binomial interval (Clopper and Pearson 1934)."""
        interval = stats.binomtest(int(np.sum(events)), len(events)).proportion_ci()
        return cls(float(np.mean(events)), interval.low, interval.high, len(events))

    @classmethod
    def mean(cls, values: Any) -> "Estimate":
        centre = float(np.mean(values))
        margin = float(stats.t.ppf(0.975, len(values) - 1) * np.std(values, ddof=1) / np.sqrt(len(values)))
        return cls(centre, centre - margin, centre + margin, len(values))

    def covers(self, value: float) -> bool:
        return self.lower <= value <= self.upper

    def __str__(self) -> str:
        return "{} ({} to {})".format(*(number(100 * each, 1) for each in (self.value, self.lower, self.upper)))


@dataclass(frozen=True)
class Size:
    """How often a test rejects a true null: the `first` rate, and a `second` if the first missed 5%.

    A test that is a `bound` promises at most 5%, and only a higher rate is a miss.
    """

    first: Estimate
    second: Estimate | None = None
    bound: bool = False

    @property
    def last(self) -> Estimate:
        return self.second or self.first

    @property
    def holds(self) -> bool:
        return self.last.lower <= ALPHA if self.bound else self.last.covers(ALPHA)

    def __str__(self) -> str:
        again = f"; again: {self.second}" if self.second else ""
        return f"{self.first}{again}" if self.holds else f"**{self.first}{again}**"


@dataclass(frozen=True)
class Run:
    """The number of workers, the share of the full count of simulations to do, and the folder of the page."""

    jobs: int = 1
    scale: float = 1.0
    folder: Path = ROOT / "docs"

    def count(self, full: int) -> int:
        return max(2, round(full * self.scale))

    def map(self, name: str, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        jobs = (joblib.delayed(_on_one_thread)(function, item) for item in items)
        results = joblib.Parallel(self.jobs, return_as="generator")(jobs)
        return list(tqdm(results, name, len(items), leave=False, disable=None))

    def simulate(self, name: str, trial: Callable[[int], Any], count: int) -> np.ndarray:
        """A row for each of `count` trials. Their seeds depend on `name` alone, whatever the number of workers."""
        seeds = generator(name).integers(2**32, size=count).tolist()
        chunks = [seeds[start : start + _CHUNK] for start in range(0, count, _CHUNK)]
        return np.concatenate(self.map(name, partial(_trials, trial), chunks))

    def size(self, name: str, p_value: Callable[[int], float], count: int, *, bound: bool = False) -> Size:
        """The type I error of a test, from a function that gives its p-value on seeded null data."""
        size = Size(Estimate.rate(self.simulate(name, p_value, count) <= ALPHA), bound=bound)
        if size.holds:
            return size
        return Size(
            size.first, Estimate.rate(self.simulate(f"{name}, again", p_value, RECHECK * count) <= ALPHA), bound
        )


def _on_one_thread(function: Callable[[Any], Any], item: Any) -> Any:
    # Threaded BLAS sums in another order, and gains nothing on matrices this small.
    with threadpool_limits(1), expected_warning():
        return function(item)


def _trials(trial: Callable[[int], Any], seeds: list[int]) -> np.ndarray:
    return np.array([trial(seed) for seed in seeds], dtype=np.float64)
