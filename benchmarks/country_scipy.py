"""W7 as a modeller would write it with NumPy. As a script it takes the folder of the tables, a method and an rtol."""

import sys

import numpy as np
from scipy import sparse
from scipy.integrate import ode, odeint, solve_ivp

DAYS = np.arange(366.0)
FLOOR = 1e-6  # people: the error of a smaller value is taken relative to this


def solve(contacts, travel, method, rtol, q=0.05, sigma=0.3, gamma=0.2):
    """A row for each day, in the order of sojourn's columns."""
    start = np.zeros((4, len(contacts), len(travel)))
    start[0], start[0, 0, 0], start[2, 0, 0] = 1000, 990, 10
    mixing, thin = q * contacts / 1000, sparse.csr_array(travel) if np.mean(travel != 0) < 0.1 else None

    def slopes(t, y):
        s, e, i, _ = y.reshape(start.shape)
        infection = s * (mixing @ i @ travel.T if thin is None else mixing @ (thin @ i.T).T)
        onset, recovery = sigma * e, gamma * i
        return np.concatenate([-infection, infection - onset, onset - recovery, recovery]).ravel()

    y, tolerances = start.ravel(), {"rtol": rtol, "atol": rtol * FLOOR}
    if method == "LSODA":  # with a band, or it would set a whole Jacobian aside
        return odeint(slopes, y, DAYS, tfirst=True, ml=0, mu=0, **tolerances)
    if method == "VODE":
        return daily(ode(slopes).set_integrator("vode", method="adams", **tolerances), y)
    if method == "banded VODE":
        # The stiffness is all in the linear flows, whose Jacobian is one band if each group's compartments adjoin.
        # SciPy's BDF and Radau take many times as long, even given it as a sparse matrix.
        band = np.tile([[0, -sigma, -gamma, 0], [0, sigma, gamma, 0]], start[0].size)
        order = np.arange(y.size).reshape(4, -1).T.ravel()
        back = np.argsort(order)
        solver = ode(lambda t, y: slopes(t, y[back])[order], lambda t, y: band)
        solver.set_integrator("vode", method="bdf", lband=1, uband=0, nsteps=100_000, **tolerances)
        return daily(solver, y[order])[:, back]
    return solve_ivp(slopes, DAYS[[0, -1]], y, method, DAYS, **tolerances).y.T


def daily(solver, y):
    solver.set_initial_value(y)
    return np.array([y, *(solver.integrate(day).copy() for day in DAYS[1:])])


if __name__ == "__main__":
    folder, method, rtol = sys.argv[1:]
    tables = (np.loadtxt(f"{folder}/{key}.csv", delimiter=",", skiprows=1)[:, 1:] for key in ("contacts", "travel"))
    print(solve(*tables, method, float(rtol)).reshape(len(DAYS), 4, -1).sum(2))
