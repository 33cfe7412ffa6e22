"""The equilibria of a Model of arrays, and their stability."""

import numpy as np
from scipy import sparse

from sojourn.longrun.clocks import Complexes
from sojourn.longrun.equilibria.classify import Equilibrium
from sojourn.longrun.equilibria.locate import checked_within
from sojourn.longrun.equilibria.proof import Found
from sojourn.longrun.equilibria.relaxation import search
from sojourn.longrun.equilibria.result import Equilibria
from sojourn.longrun.faces import Face
from sojourn.longrun.rightmost import BY_ITERATION, Eigenvalues, all_eigenvalues, pace_of
from sojourn.longrun.sparse import SparseSystem
from sojourn.longrun.stability import NEGLIGIBLE, Spectrum, snapped, verdict
from sojourn.model.errors import Notice
from sojourn.model.model import Model
from sojourn.system.jacobian import Matrix

MOST_DENSE = 1500  # rows of a Jacobian that gets all its eigenvalues
MOST_LISTED = 8  # eigenvalues of a larger one
ACCURATE = 2  # of those, that the iteration waits for
ITERATION_ERROR = 1e-10  # of the fastest rate: a real part from Arnoldi's method below this is 0


def equilibria(model: Model, within: object) -> Equilibria:
    system, notices = SparseSystem(model, {}), list(model.notices)
    bounds = checked_within(system, within)
    notices.append(
        Notice("W612", "these equilibria come from a search, and there may be more. A model of this size has no proof")
    )
    with system.showing("search"):
        states, found = search(system, [], bounds), []
    for k, one in enumerate(states, 1):
        with system.showing(f"stability of {k} of {len(states)}"):
            found.append(_classified(system, one, k, notices))
    if system.switches:
        notices.append(Notice("W611", "a rate has a switch. If it jumps there, the state may also come to rest on it"))
    return Equilibria(
        _system=system,
        _within=bounds,
        _symbolic=None,
        equilibria=tuple(found),
        complete=False,
        left_out=system.tallies,
        warnings=tuple(dict.fromkeys(notices)),
    )


def _eigenvalues(system: SparseSystem, found: Found, jacobian: Matrix) -> Eigenvalues:
    """The Jacobian is block triangular, with one block for the face and one for the empty compartments."""
    face = Face(system, found.state)
    own = face.eigenvalues(found.state, jacobian, MOST_DENSE, ACCURATE)
    rest = all_eigenvalues(jacobian[face.empty][:, face.empty], sparse.csr_array((0, len(face.empty))), MOST_DENSE)
    rest = rest or Eigenvalues.ordered([*dict.fromkeys(x.rate for x in face.invasions(jacobian))], whole=False)
    values, accurate = np.append(own.values, rest.values), np.append(own.accurate, rest.accurate)
    return Eigenvalues.ordered(values, accurate, whole=own.whole and rest.whole)


def _classified(system: SparseSystem, found: Found, number: int, notices: list[Notice]) -> Equilibrium:
    jacobian = system.regular_jacobian(found.state)
    values, accurate, whole = _eigenvalues(system, found, jacobian)
    values = snapped(values, (NEGLIGIBLE if whole else ITERATION_ERROR) * pace_of(jacobian))
    own = Spectrum(values if whole else _distinct(values)[:MOST_LISTED], verdict(values), exact=whole)
    stability, type_ = own.stability, own.type
    if system.near_switch(found.state):
        stability = type_ = None
        notices.append(Notice("W611", f"equilibrium {number} lies on a kink of a rate, so it has no label"))
    elif stability is None:
        notices.append(Notice("W611", f"eigenvalues do not settle the stability of equilibrium {number}"))
    if not whole:
        notices.append(BY_ITERATION)
        # One that decays is listed only if all before it are, or it would pass for the rightmost.
        listed = np.logical_and.accumulate(accurate & ~np.isnan(values)) | (accurate & (values.real > 0))
        values = np.append([np.nan] * (not listed[0]), _distinct(values[listed])[:MOST_LISTED])
        if type_ == "focus" and not values.imag.any():  # it rests on a value that has not converged
            type_ = None
    state, kind = system.state_of(found.state), system.kind_of(found.state)
    return Equilibrium(state, kind, stability, type_, tuple(values.tolist()), found.continuum)


def _distinct(values: Complexes) -> Complexes:
    return np.delete(values, 1 + np.flatnonzero(np.isclose(values[1:], values[:-1], ITERATION_ERROR, 0)))
