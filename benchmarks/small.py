"""Small instances proven optimal, and very many small coflows."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

import pycoflow
from measure import Bench, Row, command, ratio, timed
from startup import EXAMPLE

_SEEDS = 60


def _small(seed: int) -> pycoflow.Instance:
    """Five or six coflows and 15 flows on four ports; by turns with releases and precedence."""
    random, builder = np.random.default_rng(seed), pycoflow.Builder()
    count = 5 + seed % 2
    owner = np.append(np.arange(count), random.integers(0, count, 15 - count))
    for k in range(count):
        flows = random.integers((0, 0, 1), (4, 4, 11), ((owner == k).sum(), 3)).tolist()
        builder.add_coflow(
            k,
            flows,
            weight=int(random.integers(1, 6)),
            release=int(random.integers(0, 15)) * (seed % 3 > 0),
            after=[j for j in range(k) if seed % 3 == 2 and random.random() < 0.25],
            delay=int(random.integers(0, 3)),
        )
    return builder.build()


def exact(bench: Bench) -> Iterator[Row]:
    for cores, target in ((1, {"least": 95}), (2, {})):
        runs = [pycoflow.solve(_small(s), cores=cores, gap=0, time_limit=10) for s in range(_SEEDS)]
        share, slowest = np.mean([r.gap == 0 for r in runs]), max(r.seconds["total"] for r in runs)
        cells = {"Proven optimal (%)": 100 * share, "Slowest (s)": slowest}
        yield Row(f"{cores} core{'s' * (cores > 1)}", cells, **target)
    result = pycoflow.solve(pycoflow.read(EXAMPLE), cores=2, gap=0, time_limit=10)
    yield Row("the example on 2 cores", {"Gap (%)": 100 * result.gap}, most=2)


def many_coflows(bench: Bench) -> Iterator[Row]:
    """200,000 coflows of one flow on 100 ports, arriving as a Poisson process at load 0.8."""
    random, count, path = np.random.default_rng(0), 200_000, bench.scratch / "many.csv"
    size, (src, dst) = random.exponential(10, count), random.integers(0, 100, (2, count))
    release = np.cumsum(random.exponential(10 / (100 * 0.8), count))
    columns = {"coflow": np.arange(count), "src": src, "dst": dst, "size": size, "release": release}
    pycoflow.write(instance := pycoflow.from_frame(columns), path)
    ours, varys = bench.best(command("solve", path), command("solve", path, "--method", "varys"))
    yield ratio("200,000 coflows, `auto` / `varys`", ours.seconds, varys.seconds, most=2)
    quick = ("--method", "varys", "--quick-bound")
    many, facebook = bench.best(*(command("solve", p, *quick) for p in (path, bench.facebook)))
    yield ratio("`varys`, 200,000 coflows / Facebook", many.seconds, facebook.seconds, most=5)
    took = timed(pycoflow.solve, instance, time_limit=10)()
    yield ratio("200,000 coflows, time taken / a limit of 10 s", took, 10, most=1.1)
