"""The factor of the dual active-set method, and its updates.

With H = P + diag(proximal) and the normals N of the k limits that are held, the n rows of the basis
are T (k rows) and Z:

    T N = I,   Z N = 0,   Z H Z' = I,   T H Z' = 0.

So T' r is the cheapest move that changes the held values by r, -Z'Z g is Newton's step on the face,
and -T g are the multipliers. Every update is one of rank one, and no triangle is ever solved.
"""

import numpy as np

from padmm._kernels.compiler.jit import exact_inner
from padmm._kernels.compiler.lanes import plain_loops
from padmm._kernels.compiler.pointers import Pointer, at
from padmm._kernels.dense.algebra import blend, combine, dot, multiply, subtract_outer
from padmm._kernels.dense.room import FLATNESS, HELD, INDEPENDENCE, LEAST_PIVOT, Room

_SMALL = 1e-4  # a pivot below this share of its diagonal entry gets a closer look
_DEPENDENT = 1e-18  # the squared sine between a normal and the members' normals


@exact_inner
def factorize(room: Room) -> bool:
    """Z = L⁻¹ for H = L L', a row at a time, with nothing held. False unless H is definite."""
    plain_loops()
    width, image = room.width, room.image
    room.counts[HELD] = 0
    room.levels[FLATNESS] = room.levels[INDEPENDENCE] = 1.0
    for j in range(room.n):
        row, diagonal, shift = at(room.basis, j * width), room.P[j * width + j], room.proximal[j]
        multiply(room.basis, j, j, width, at(room.P, j * width), image)
        pivot = diagonal + shift
        for r in range(j):
            pivot -= image[r] * image[r]
        combine(room.basis, j, j, width, image, row)
        row[j], size = -1.0, 0.0  # the direction whose curvature the pivot is
        for r in range(j + 1 if pivot < _SMALL * diagonal else 0):
            size += row[r] * row[r] * room.P[r * width + r]
        if not pivot > max(room.levels[LEAST_PIVOT] * size, 0.5 * shift):
            return False
        room.levels[FLATNESS] = min(room.levels[FLATNESS], pivot / max(size, diagonal))
        blend(-1.0 / np.sqrt(pivot), row, 0.0, row, j + 1, row)
    return True


@exact_inner
def curve(room: Room, v: Pointer, out: Pointer) -> None:
    """out = H v"""
    plain_loops()
    multiply(room.P, room.n, room.width, room.width, v, out)
    for j in range(room.n):
        out[j] += room.proximal[j] * v[j]


@exact_inner
def find_image(room: Room, limit: int) -> None:
    plain_loops()
    n, width = room.n, room.width
    if limit >= n:
        multiply(room.basis, n, width, width, at(room.A, (limit - n) * width), room.image)
        return
    for r in range(n):
        room.image[r] = room.basis[r * width + limit]


@exact_inner
def find_step(room: Room, limit: int) -> float:
    """step = Z'Z a, from the image of the limit's normal a. Returns a'step, or 0 if a depends on
    the members."""
    plain_loops()
    held, width, slope = room.counts[HELD], room.width, 0.0
    for r in range(held, room.n):
        slope += room.image[r] * room.image[r]
    scale = room.inverse_length[limit]
    if not slope * scale * scale > _DEPENDENT:
        return 0.0
    Z = at(room.basis, held * width)
    combine(Z, room.n - held, width, width, at(room.image, held), room.step)
    return slope


@exact_inner
def hold(room: Room, limit: int, slope: float) -> None:
    """Make the limit a member, after `find_step`. A reflection turns Z's first row towards it."""
    plain_loops()
    held, width, image, step = room.counts[HELD], room.width, room.image, room.step
    row, reflector = at(room.basis, held * width), room.spare
    root = np.sqrt(slope) if image[held] > 0.0 else -np.sqrt(slope)
    scale = 1.0 / (slope + root * image[held])
    blend(scale, step, scale * root, row, width, reflector)
    blend(1.0 / slope, step, 0.0, step, width, row)
    subtract_outer(at(row, width), room.n - held - 1, width, at(image, held + 1), reflector)
    subtract_outer(room.basis, held, width, image, row)
    room.members[held], room.counts[HELD] = limit, held + 1
    unit = room.inverse_length[limit]
    room.levels[INDEPENDENCE] = min(room.levels[INDEPENDENCE], slope * unit * unit)


@exact_inner
def release(room: Room, place: int) -> None:
    """Let a member go: its row joins Z. The point, the other multipliers and `image` follow."""
    plain_loops()
    last, width, members, image = room.counts[HELD] - 1, room.width, room.members, room.image
    row, end = at(room.basis, place * width), at(room.basis, last * width)
    limit, entry, leaving, overlap = members[place], image[place], room.step, room.spare
    curve(room, row, room.force)
    scale = 1.0 / np.sqrt(dot(row, room.force, width))
    blend(scale, room.force, 0.0, room.force, width, room.force)
    multiply(room.basis, room.n, width, width, room.force, overlap)
    # Its overlap with Z is rounding, which would grow from update to update if it stayed.
    combine(at(end, width), room.n - last - 1, width, width, at(overlap, last + 1), leaving)
    blend(scale, row, -1.0, leaving, width, leaving)
    blend(1.0, end, 0.0, end, width, row)
    members[place], image[place], overlap[place] = members[last], image[last], overlap[last]
    subtract_outer(room.basis, last, width, overlap, leaving)
    blend(1.0, leaving, 0.0, leaving, width, end)
    pull, image[last] = scale * room.multiplier[limit], scale * entry
    blend(1.0, room.move, pull, leaving, width, room.move)
    for r in range(last):
        image[r] -= overlap[r] * image[last]
        room.multiplier[members[r]] -= overlap[r] * pull
    room.side[limit] = room.multiplier[limit] = 0.0
    room.counts[HELD] = last
