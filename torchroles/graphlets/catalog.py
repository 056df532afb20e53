"""The graphlets and their orbits."""

from torchroles.graph import Level

_NAMES = {
    "edge": (
        "wedges triangles path4_end path4_middle stars4 cycles4 paw_tail paw_base paw_side "
        "diamond_rim diamond_chord cliques4"
    ),
    "node": (
        "degree wedge_end wedge_center triangles path4_end path4_middle star4_leaf star4_center "
        "cycles4 paw_tail paw_base paw_center diamond_rim diamond_chord cliques4"
    ),
}


def orbit_names(size: int = 4, level: Level = "edge") -> list[str]:
    """The name of each column of the orbit counts."""
    return _NAMES[level].split()[: None if size > 3 else 2 if level == "edge" else 4]
