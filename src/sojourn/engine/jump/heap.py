"""A bag as a binary heap, ordered by when each item is due. An item is a member, and below it a tag."""

from sojourn.engine.jump.state import Bag
from sojourn.jit import Ints, inline

TAG_BITS = 24
TAG = 2**TAG_BITS - 1


@inline
def put(bag: Bag, places: Ints, place: int, item: int) -> None:
    """`places` says where each member stands, if the bag is tracked."""
    bag.items[place] = item
    if bag.tracked:
        places[item >> TAG_BITS] = place


def sift(bag: Bag, places: Ints, place: int, item: int, due: float) -> None:
    times = bag.due
    while place > 0 and times[(place - 1) >> 1] > due:
        parent = (place - 1) >> 1
        times[place] = times[parent]
        put(bag, places, place, bag.items[parent])
        place = parent
    while 2 * place + 1 < bag.size:
        child = 2 * place + 1
        child += times[min(child + 1, bag.size - 1)] < times[child]
        if times[child] >= due:
            break
        times[place] = times[child]
        put(bag, places, place, bag.items[child])
        place = child
    times[place] = due
    put(bag, places, place, item)
