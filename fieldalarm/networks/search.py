"""Choosing the best few sensors from a pool."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from fieldalarm.core.arrays import Floats
from fieldalarm.core.progress import progress
from fieldalarm.networks.detection import DECIDING, SCREENING, DetectionEstimator, Precision
from fieldalarm.networks.sensor_pool import SensorPool

#: Up to this many possible networks, all are tried.
MOST_EXHAUSTIVE = 2500

_BEAM, _SHORTLIST, _LEAST_GAIN = 4, 8, 2e-5

Network = tuple[int, ...]


@dataclass
class Search:
    """The first `kept` sensors of the pool are in place, and the rest are candidates.

    A network is a sorted tuple of candidates. Its value is its detection or, if `for_outage`, what is left of
    that when the sensor that matters most is out.
    """

    pool: SensorPool
    estimate: DetectionEstimator
    kept: int
    count: int
    budget: float
    for_outage: bool
    _values: dict[Network, float] = field(default_factory=dict)

    def best(self) -> Network:
        """The best network within the count and the budget."""
        every = list(itertools.islice(self._full_networks(()), MOST_EXHAUSTIVE + 1))
        return self.exhaustive(every) if len(every) <= MOST_EXHAUSTIVE else self.greedy()

    def exhaustive(self, networks: Sequence[Network]) -> Network:
        """The best of these networks."""
        return self._top(networks, self._estimated(networks))[0]

    def greedy(self) -> Network:
        """Grow a few of the best networks side by side, and then swap sensors while that helps.

        This is a beam search, since two sensors can be worth much together and little apart.
        """
        beam: list[Network] = [()]
        full: list[Network] = []
        for _ in progress(range(self.count), "Placing sensors"):
            grown = [self._grown(network) for network in beam]
            full += [network for network, children in zip(beam, grown, strict=True) if not children]
            children = self._best_first({child for family in grown for child in family})
            beam = children[: _BEAM if len(self.pool.sensors) * self.count < 2000 else 1]
            if math.isfinite(self.budget):  # a cheap sensor may be the better start
                per_cost = sorted(children, key=lambda n: -self._values[n] / self._cost(n))
                beam += [network for network in per_cost if network not in beam][:2]
        return max((self.swapped(network) for network in [*full, *beam]), key=self.value)

    def value(self, network: Network) -> float:
        """One network's value."""
        if network not in self._values:
            self._top([network], np.zeros(1))
        return self._values[network]

    def swapped(self, network: Network) -> Network:
        """Replace one sensor at a time by the best other, until no replacement helps."""
        settled = 0
        while settled < len(network):
            rest = network[:settled] + network[settled + 1 :]
            rival = self._filled(rest, barred=network[settled])
            if self.value(rival) > self.value(network) * (1 + _LEAST_GAIN):
                network, settled = rival, 0
            else:
                settled += 1
        return network

    def _filled(self, network: Network, barred: int) -> Network:
        while children := self._grown(network, barred):
            network = children[0]
        return network

    def _cost(self, network: Network) -> float:
        return sum(self.pool.sensors[sensor].cost for sensor in network)

    def _affordable(self, network: Network) -> list[int]:
        if len(network) >= self.count:
            return []
        left = self.budget * (1 + 1e-12) - self._cost(network)
        sensors = self.pool.sensors
        return [i for i in range(self.kept, len(sensors)) if i not in network and sensors[i].cost <= left]

    def _full_networks(self, start: Network) -> Iterator[Network]:
        """Yield the networks to which no sensor can be added. This is lazy, so that `best` can stop early."""
        others = self._affordable(start)
        if not others:
            yield start
        later = [sensor for sensor in others if not start or sensor > start[-1]]
        needed = self.count - len(start) if math.isinf(self.budget) else 1
        for sensor in later[: len(later) - needed + 1]:
            yield from self._full_networks((*start, sensor))

    def _grown(self, network: Network, barred: int = -1) -> list[Network]:
        """The most promising networks with one more sensor, best first."""
        others = [sensor for sensor in self._affordable(network) if sensor != barred]
        if not others:
            return []
        standing = (*range(self.kept), *network)
        rough = self._detections([self.pool.with_each(rest, others) for rest in self._outages(standing)])
        if self.for_outage:  # the new sensor may be the one that is out
            without = self._detections([self.pool.explained([standing])])
            rough = np.vstack([rough, np.tile(without, len(others))])
        children = [tuple(sorted((*network, sensor))) for sensor in others]
        values = self._worst_case(rough)
        if math.isinf(self.budget):
            return self._top(children, values)
        gains = (values - values.min()) / [self.pool.sensors[sensor].cost for sensor in others]
        return self._best_first({*self._top(children, values), *self._top(children, gains)})

    def _best_first(self, networks: Iterable[Network]) -> list[Network]:
        return sorted(networks, key=lambda network: -self._values[network])

    def _outages(self, sensors: Network) -> list[Network]:
        """The network itself and, if outages count, the network less each sensor."""
        lesser = [sensors[:i] + sensors[i + 1 :] for i in range(len(sensors))] if self.for_outage else []
        return [sensors, *lesser]

    def _detections(self, cases: Sequence[Floats]) -> Floats:
        return self.estimate(np.concatenate(cases), SCREENING).detection.reshape(len(cases), -1)

    def _worst_case(self, detections: Floats) -> Floats:
        """The worst case. The full network's detection breaks ties, as when it has a single sensor."""
        return detections.min(axis=0) + 1e-3 * detections[0] * self.for_outage

    def _estimated(self, networks: Sequence[Network], precision: Precision = SCREENING) -> Floats:
        cases = [self._outages((*range(self.kept), *network)) for network in networks]
        explained = self.pool.explained([rest for case in cases for rest in case])
        ends = np.cumsum([len(case) for case in cases])[:-1]
        found = np.split(self.estimate(explained, precision).detection, ends)
        return np.array([self._worst_case(part) for part in found])

    def _top(self, networks: Sequence[Network], rough: Floats) -> list[Network]:
        """The networks that look best, sorted by their precise value."""
        shortlist = [networks[index] for index in np.argsort(-rough, kind="stable")[:_SHORTLIST]]
        if new := [network for network in shortlist if network not in self._values]:
            self._values.update(zip(new, self._estimated(new, DECIDING), strict=True))
        return self._best_first(shortlist)
