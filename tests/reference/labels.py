"""Labels: each is one of its neighbours', or is spelt out. `None` is the page's "none"."""

from .binary_coder import BinaryCoder
from .bitmaps import find_break
from .branches import took


def read_labels(block, count, missing):
    """The rank of each cell, and 0 for a missing one."""
    return [label or 0 for label in Labels(block, count, missing).decode()]


class Labels:
    """The page's `L`, `N` and `P` are `labels`, `north` and `plane`."""

    def __init__(self, block, count, missing):
        self.coder, self.bits = BinaryCoder(block), (count - 1).bit_length()
        _, _, n2, n3 = missing.shape
        north, plane = (64, max(n3, 128)) if 1 in (n2, n3) else (n3, n2 * n3)
        self.north, self.plane, self.missing = north, plane, missing.ravel().tolist()
        near = 1, north, plane, north - 1, north + 1, plane - north, plane - 1, plane + 1
        self.neighbours = [max(each, 1) for each in (*near, plane + north, 2, 2 * north, north - 2)]
        self.labels = []

    def back(self, distance):
        return self.labels[-distance] if distance <= len(self.labels) else None

    def decode(self):
        while len(self.labels) < len(self.missing):
            if self.missing[len(self.labels)]:
                took("labels: a missing cell")
                self.labels.append(None)
                continue
            west, behind = self.back(1), self.back(self.plane)
            if (run := self.run_length(west, behind)) > 1:
                if not self.coder.decide("run", run.bit_length(), behind == west, behind is None):
                    took("labels: a run")
                    self.labels += [west] * run
                    continue
                took("labels: a break")
                self.labels += [west] * find_break(self.coder.decide, run)
            self.labels.append(self.next_label(first_offer=int(run > 1)))
        return self.labels

    def run_length(self, west, behind):
        def three_equal(distance, label):
            return all(self.back(distance + side) == label for side in (-1, 0, 1))

        run, i = 0, len(self.labels)
        while (
            west is not None
            and run < min(62, self.north - 1, len(self.missing) - i)
            and not self.missing[i + run]
            and three_equal(self.north - run, west)
            and three_equal(self.plane - run, behind)
        ):
            run += 1
        return run

    def next_label(self, first_offer):
        near = [self.back(distance) for distance in self.neighbours]
        offers = [label for label in dict.fromkeys(near) if label is not None]
        for k in range(first_offer, len(offers)):
            if self.coder.decide("offer", min(k, 2), tuple(label == offers[k] for label in near)):
                took(f"labels: offer {min(k, 2)}")
                return offers[k]
        rest = max(self.bits - 12, 0)
        took(f"labels: spelt in {'two parts' if rest else 'one part'}")
        high = self.coder.symbol(self.bits - rest, "high", (near[0] or 0) * (self.bits <= 6))
        return high << rest | self.coder.symbol(rest, "low")
