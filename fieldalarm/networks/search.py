"""Choosing the best few sensors from a pool."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from fieldalarm.core.arrays import Floats
from fieldalarm.core.progress import progress
from fieldalarm.networks.detection import DECIDING, SIFTING, Assessor, Precision
from fieldalarm.networks.sensor_pool import Knowledge

#: Up to this many possible networks, all are tried.
MOST_EXHAUSTIVE = 2500

_BEAM, _SHORTLIST, _LEAST_GAIN = 4, 8, 2e-5

Network = tuple[int, ...]


@dataclass
class Search:
    """The first `kept` sensors of the pool are in place, and the rest are candidates.

    A network is a sorted tuple of candidates. Its worth is its detection or, if `for_outage`, what is left of
    that when the sensor that matters most is out.
    """

    knowledge: Knowledge
    assess: Assessor
    kept: int
    count: int
    budget: float
    for_outage: bool
    _worth: dict[Network, float] = field(default_factory=dict)

    def best(self) -> Network:
        """The best network within the count and the budget."""
        every = list(itertools.islice(self._full_networks(()), MOST_EXHAUSTIVE + 1))
        return self.exhaustive(every) if len(every) <= MOST_EXHAUSTIVE else self.greedy()

    def exhaustive(self, networks: Sequence[Network]) -> Network:
        """The best of these networks."""
        return self._top(networks, self._sifted(networks))[0]

    def greedy(self) -> Network:
        """Grow a few of the best networks side by side, and then swap sensors while that helps.

        Two sensors can be worth much together and little apart, so one line of growth is not enough.
        """
        beam: list[Network] = [()]
        full: list[Network] = []
        for _ in progress(range(self.count), "Placing sensors"):
            grown = [self._grown(network) for network in beam]
            full += [network for network, children in zip(beam, grown, strict=True) if not children]
            children = sorted({child for family in grown for child in family}, key=lambda n: -self._worth[n])
            beam = children[: _BEAM if len(self.knowledge.pool) * self.count < 2000 else 1]
            if math.isfinite(self.budget):  # a cheap sensor may be the better start
                thrifty = sorted(children, key=lambda n: -self._worth[n] / self._cost(n))
                beam += [network for network in thrifty if network not in beam][:2]
        return max((self.swapped(network) for network in [*full, *beam]), key=self.worth)

    def worth(self, network: Network) -> float:
        """One network's worth."""
        if network not in self._worth:
            self._top([network], np.zeros(1))
        return self._worth[network]

    def swapped(self, network: Network) -> Network:
        """Replace one sensor at a time by the best other, until no replacement helps."""
        settled = 0
        while settled < len(network):
            rest = network[:settled] + network[settled + 1 :]
            rival = self._filled(rest, barred=network[settled])
            if self.worth(rival) > self.worth(network) * (1 + _LEAST_GAIN):
                network, settled = rival, 0
            else:
                settled += 1
        return network

    def _filled(self, network: Network, barred: int) -> Network:
        while children := self._grown(network, barred):
            network = children[0]
        return network

    def _cost(self, network: Network) -> float:
        return sum(self.knowledge.pool[sensor].cost for sensor in network)

    def _affordable(self, network: Network) -> list[int]:
        left = self.budget * (1 + 1e-12) - self._cost(network)
        pool = self.knowledge.pool
        room = len(network) < self.count
        return [i for i in range(self.kept, len(pool)) if room and i not in network and pool[i].cost <= left]

    def _full_networks(self, start: Network) -> Iterator[Network]:
        """The networks to which no sensor can be added. Too many for `best` are cut short at once."""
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
        sifted = self._detections(
            [self.knowledge.with_each(rest, others) for rest in self._outages(standing)]
        )
        if self.for_outage:  # the new sensor may be the one that is out
            without = self._detections([self.knowledge.explained([standing])])
            sifted = np.vstack([sifted, np.tile(without, len(others))])
        children = [tuple(sorted((*network, sensor))) for sensor in others]
        values = self._value(sifted)
        if math.isinf(self.budget):
            return self._top(children, values)
        gains = (values - values.min()) / [self.knowledge.pool[sensor].cost for sensor in others]
        return sorted(
            {*self._top(children, values), *self._top(children, gains)}, key=lambda n: -self._worth[n]
        )

    def _outages(self, sensors: Network) -> list[Network]:
        """The network itself and, if outages count, the network less each sensor."""
        lesser = [sensors[:i] + sensors[i + 1 :] for i in range(len(sensors))] if self.for_outage else []
        return [sensors, *lesser]

    def _detections(self, cases: Sequence[Floats]) -> Floats:
        return self.assess(np.concatenate(cases), SIFTING).detection.reshape(len(cases), -1)

    def _value(self, detections: Floats) -> Floats:
        """The worst case. The full network's detection breaks ties, as when it has a single sensor."""
        return detections.min(axis=0) + 1e-3 * detections[0] * self.for_outage

    def _sifted(self, networks: Sequence[Network], precision: Precision = SIFTING) -> Floats:
        cases = [self._outages((*range(self.kept), *network)) for network in networks]
        explained = self.knowledge.explained([rest for case in cases for rest in case])
        ends = np.cumsum([len(case) for case in cases])[:-1]
        found = np.split(self.assess(explained, precision).detection, ends)
        return np.array([self._value(part) for part in found])

    def _top(self, networks: Sequence[Network], rough: Floats) -> list[Network]:
        """The networks that look best, sorted by their precise worth."""
        shortlist = [networks[index] for index in np.argsort(-rough, kind="stable")[:_SHORTLIST]]
        if new := [network for network in shortlist if network not in self._worth]:
            self._worth.update(zip(new, self._sifted(new, DECIDING), strict=True))
        return sorted(shortlist, key=lambda network: -self._worth[network])
