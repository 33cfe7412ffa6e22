"""`after` flows, as integral equations inside the collocation steps of `implicit.py`.

Let `u` be a compartment's inflow, `L` the integral of the hazard of its other exits, and `Q` the share that no clock
has yet taken at an age. With `w(s) = u(s) exp(L(s))`, the compartment holds

    exp(-L(t)) ∫ w(s) Q(t - s) ds,

and the same integral over the density of exits by one clock is that clock's outflow. Both `w` (`history.py`) and the
kernels (`table.py`) are kept as piecewise polynomials, so the integrals are exact sums, whatever is singular in them.
People who enter all at once are *cohorts*, and ages at which a share leaves all at once are *atoms*: a true delay.
See Brunner, Collocation Methods for Volterra Integral and Related Functional Equations, 2004, chapters 3 and 4.
"""
