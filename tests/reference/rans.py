"""Sixteen rANS lanes that share one block of words."""

import numpy as np

from .notation import Reader, require

LANES = 16
LANE = np.arange(LANES)
LOWEST_STATE = 65536


class Words(Reader):
    def next(self, count):
        return np.frombuffer(self.take(2 * count), "<u2").astype(np.int64)


class Lanes:
    def __init__(self, words, count):
        self.words = words
        self.state = np.full(LANES, LOWEST_STATE, np.int64)
        high = words.next(count)
        self.state[:count] = high << 16 | words.next(count)

    def refill(self):
        low = self.state < LOWEST_STATE
        self.state[low] = self.state[low] << 16 | self.words.next(np.count_nonzero(low))

    def raw_bits(self, count):
        bits, done = np.zeros(LANES, np.int64), 0
        while (count > done).any():
            now = np.clip(count - done, 0, 16)
            bits |= (self.state & (1 << now) - 1) << done
            self.state >>= now
            self.refill()
            done += 16
        return bits

    def finish(self):
        self.words.finish()
        require((self.state == LOWEST_STATE).all(), "every lane ends in the state 65536")
