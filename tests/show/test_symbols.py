"""Names in plots."""

import pytest

from sojourn.show import style


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("beta", r"$\beta$"),
        ("β", r"$\beta$"),
        ("mu0", r"$\mu_{0}$"),
        ("I_h", "$I_{h}$"),
        ("t_max", r"$t_{\mathrm{max}}$"),
        ("r0()", "$R_0$"),
        ("peak_time(I + 1e5 * eps)", r"peak_time($I$ + 1e5 * $\varepsilon$)"),
        ("I[a,beta]", "$I$[a,beta]"),
        ('I["[0,5) $a$"]', r'$I$["[0,5) \$a\$"]'),
        ("cases", "cases"),
        ("deaths a day", "deaths a day"),
        ("a > 1 and not b", "$a$ > 1 and not $b$"),
        ("beta_", "beta_"),
        ("_x", "\u200b_x"),
        ("I[a\\]", "I[a\\]"),
        ("I[Zürich]", "$I$[Zürich]"),
        ("I[Київ]", "I[Київ]"),
    ],
)
def test_a_name_is_typeset_and_text_is_not(name, printed):
    assert style.symbol(name) == printed
    figure, ax = style.axes()
    ax.set_xlabel(printed)
    assert style.figure_bytes(figure, ".svg").startswith(b"<?xml")
