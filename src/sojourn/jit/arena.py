"""Memory for kernels. One function takes each array of a record by its size, and so both sizes and divides the memory.

That function also serves a copy: run on `copied(arena)`, it finds each array in its place, with its contents.
"""

from sojourn.jit.values import Floats, Struct, address, bounded, duplicate, release, view, words_of, zeroed

LINE = 8  # doubles in a cache line, at which each array starts


class Chunk(Struct):
    following: int  # the address of the next one, or 0
    room: int
    items: Floats


class Arena(Struct):
    first: int
    current: int
    used: int  # of the current chunk
    least: int  # the room of a chunk, unless an array needs more
    failed: bool  # whether memory ran out


_CHUNK_WORDS, _ARENA_WORDS = words_of(Chunk), words_of(Arena)


def new_arena(least: int) -> Arena:
    """Null if memory has run out."""
    arena = view(Arena, zeroed(_ARENA_WORDS))
    if address(arena):
        arena.least = least
    return arena


def _extend(arena: Arena, room: int) -> bool:
    """Go on to the next chunk, which only a copy already has."""
    following = view(Chunk, arena.current).following if arena.current else arena.first
    if not following:
        following = address(zeroed(_CHUNK_WORDS + LINE + room))
        if not following:
            arena.failed = True
            return False
        chunk = view(Chunk, following)
        chunk.room, chunk.items = room, view(Floats, (following + 8 * (_CHUNK_WORDS + LINE)) & -8 * LINE)
        if arena.current:
            view(Chunk, arena.current).following = following
        else:
            arena.first = following
    arena.current, arena.used = following, 0
    return True


def take(arena: Arena, count: int) -> Floats:
    """Zeros that last until the arena is disposed of; null if memory has run out."""
    size = (count + LINE - 1) & -LINE
    full = not arena.current or arena.used + size > view(Chunk, arena.current).room
    if arena.failed or (full and not _extend(arena, max(size, arena.least))):
        return view(Floats, 0)
    arena.used += size
    return bounded(view(Chunk, arena.current).items + (arena.used - size), count)


def copied(original: Arena) -> Arena:
    """With nothing taken yet; null if memory has run out."""
    arena, place = new_arena(original.least), original.first
    if not address(arena):
        return arena
    while place:
        chunk = view(Chunk, place)
        if not _extend(arena, chunk.room):
            dispose(arena)
            return view(Arena, 0)
        duplicate(view(Chunk, arena.current).items, chunk.items, chunk.room)
        place = chunk.following
    arena.current = 0
    return arena


def dispose(arena: Arena) -> None:
    place = arena.first
    while place:
        chunk = view(Floats, place)
        place = view(Chunk, chunk).following
        release(chunk)
    release(view(Floats, arena))
