"""Best-subset selection in linear least squares, by forward steps and sequential replacement (Miller, 2002)."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

MOST_RIVALS = 6


@dataclass(frozen=True)
class SubsetSelection:
    """Candidate steps by their Gram matrix and their products with the target. `clash` marks pairs too close."""

    gram: np.ndarray
    score: np.ndarray
    clash: np.ndarray

    def explained(self, chosen: list[int]) -> float:
        """The regression sum of squares of a subset, s' G^-1 s."""
        return float(self.score[chosen] @ self._solve(chosen, self.score[chosen]))

    def best_sets(self, most: int) -> list[list[int]]:
        """A good set of each size up to `most`, or as many as fit: grown, then shrunk, with exchanges at each size."""
        sets: list[list[int]] = [[]]
        while len(sets) <= most and (grown := self._add(sets[-1], 1) or self._packed(len(sets))):
            sets.append(self._exchange(grown))
        for size in range(len(sets) - 2, 0, -1):
            larger = sets[size + 1]
            shrunk = max(([k for k in larger if k != out] for out in larger), key=self.explained)
            if shrunk != sets[size]:
                sets[size] = max(sets[size], self._exchange(shrunk), key=self.explained)
        return sets

    def useful(self, price: float, most: int) -> int:
        """How many steps a greedy search takes while two more explain over twice the price."""
        chosen: list[int] = []
        while len(chosen) < most and (grown := self._add(chosen, 2) or self._add(chosen, 1)):
            if self.explained(grown) - self.explained(chosen) < 2 * price:
                break
            chosen = grown
        return len(chosen)

    def rivals(self, sets: list[list[int]], size: int) -> list[list[int]]:
        """Other good sets of one size: those that the next larger ones hold, and the next smaller one leads to."""
        found = {tuple(self._add(smaller, 1)) for smaller in sets[size - 1 : size]}
        for larger in sets[size + 1 : size + 3]:
            found |= set(combinations(larger, size))
        others = [list(chosen) for chosen in sorted(found) if chosen and list(chosen) not in sets]
        return sorted(others, key=self.explained, reverse=True)[:MOST_RIVALS]

    def _packed(self, size: int) -> list[int]:
        chosen: list[int] = []
        for candidate in range(len(self.score)):
            if len(chosen) < size and not self.clash[candidate, chosen].any():
                chosen.append(candidate)
        return chosen if len(chosen) == size else []

    def _exchange(self, chosen: list[int]) -> list[int]:
        """Take out each step, or each two neighbours, and put back the best, until nothing improves."""
        best, width = self.explained(chosen), min(len(chosen), 2)
        for _ in range(8):
            before = best
            for at in range(len(chosen) - width + 1):
                trial = self._add(chosen[:at] + chosen[at + width :], width)
                if trial and trial != chosen and (score := self.explained(trial)) > best + 1e-6:
                    chosen, best = trial, score
            if best == before:
                break
        return chosen

    def _add(self, chosen: list[int], count: int) -> list[int]:
        """The set with the best one or two steps added, or nothing if there is no room."""
        room = np.flatnonzero(~self.clash[chosen].any(axis=0))
        if len(room) < count:
            return []
        across = self.gram[chosen][:, room]
        through = self._solve(chosen, across)
        gram = self.gram[room][:, room] - across.T @ through
        score = self.score[room] - self.score[chosen] @ through
        own = gram.diagonal().clip(0) + 1e-9 * self.gram.diagonal()[room] + 1e-100
        if count == 1:
            return sorted([*chosen, int(room[np.argmax(score**2 / own)])])
        unit = score / np.sqrt(own)
        cosine = (gram / np.sqrt(np.outer(own, own))).clip(-1 + 1e-9, 1 - 1e-9)
        gains = unit[:, None] ** 2 + (unit - cosine * unit[:, None]) ** 2 / (1 - cosine**2)
        gains[self.clash[room][:, room]] = -1
        pair = room[list(np.unravel_index(gains.argmax(), gains.shape))]
        return sorted([*chosen, *pair.tolist()]) if gains.max() >= 0 else []

    def _solve(self, chosen: list[int], right: np.ndarray) -> np.ndarray:
        gram = self.gram[chosen][:, chosen]
        return np.linalg.solve(gram + np.diag(1e-10 * gram.diagonal() + 1e-100), right)
