"""The rotations of Brechmann & Schepsmeier (2013), as the paper defines them."""

from copulakit import Rotation

ROTATIONS = [
    Rotation("0", description="C(u, v): no rotation."),
    Rotation("90", flip_first=True, description="v - C(1 - u, v)."),
    Rotation("180", flip_first=True, flip_second=True, description="u + v - 1 + C(1 - u, 1 - v): the survival copula."),
    Rotation("270", flip_second=True, description="u - C(u, 1 - v)."),
]
