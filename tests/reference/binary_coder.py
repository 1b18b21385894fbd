"""The adaptive binary coder under lists and bitmaps."""

import itertools

WORD = 2**32


class BinaryCoder:
    def __init__(self, block):
        self.bytes = itertools.chain(block, itertools.repeat(0))
        self.low, self.high = 0, WORD - 1
        self.point = int.from_bytes(itertools.islice(self.bytes, 4), "big")
        self.models = {}

    def decide(self, *model):
        chance, seen = self.models.get(model, (32768, 0))
        middle = self.low + ((self.high - self.low) * chance >> 16)
        bit = self.point <= middle
        if bit:
            self.high = middle
        else:
            self.low = middle + 1
        chance += ((65528 if bit else 8) - chance) * (65536 // (seen + 2)) >> 16
        self.models[model] = chance, min(seen + 1, 255)
        while self.low >> 24 == self.high >> 24:
            self.low = (self.low << 8) % WORD
            self.high = (self.high << 8 | 255) % WORD
            self.point = (self.point << 8 | next(self.bytes)) % WORD
        return bit

    def symbol(self, count, *model):
        bits = ()
        for _ in range(count):
            bits += (self.decide(*model, bits),)
        return sum(bit << place for place, bit in enumerate(reversed(bits)))
