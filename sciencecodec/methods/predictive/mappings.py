"""The numbers that say how a tile's values map to keys. They are stored, and so never change."""

INTEGERS, EXTENDED, GRID, LOGARITHMIC, LATTICE = range(5)
# These come before a mapping, in this order, if they apply.
IN_KELVIN, WITHOUT_REPEATS = 5, 6
# From format 2 on.
PRODUCT_GRID, LABELS, DIFFERENCES = 8, 9, 10
LAST = DIFFERENCES
