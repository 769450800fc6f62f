"""Run-of-river power."""

from controller.models.arrays import Floats

GRAVITY_M_S2 = 9.81


def hydro_kw(flow_l_s: Floats, head_m: float, efficiency: float) -> Floats:
    """Acakpovi (2016), eq. 13, with a litre of water at one kilogram."""
    return efficiency * flow_l_s * GRAVITY_M_S2 * head_m / 1000
