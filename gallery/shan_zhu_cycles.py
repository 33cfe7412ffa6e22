"""Nested cycles.

Two nested cycles where beds run short, and the fold at which they meet (after Shan and Zhu, 2014).
"""

import journal

import sojourn
from sojourn.show import style

figure, (diagram, portrait) = style.panels(2, size=(7.6, 8))
sojourn.bifurcations("shan-zhu", vary={"b": (0.0214, 0.0226)}).plot(diagram)
diagram.axvline(0.022, color=style.GREY, lw=0.8)
sojourn.equilibria("shan-zhu").plot(portrait)
portrait.set_title("$b$ = 0.022")

journal.save(figure, "shan_zhu_cycles", [diagram, portrait])
