"""What a products table says of one product. This needs no pandas."""

from typing import NamedTuple


class ProductTerms(NamedTuple):
    """Each is None where the table leaves it blank, or has no row for the product."""

    price: float | None = None
    cost: float | None = None  # of making one unit
    salvage: float | None = None  # what an unsold unit brings back
    pack: float | None = None  # the allocation is a multiple of it
    service: float | None = None  # the chance of meeting all demand, as a fraction
