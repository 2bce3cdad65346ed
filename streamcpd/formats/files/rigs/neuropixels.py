"""The grids of sites on Neuropixels probes, for files that give a site's row but not its place.

The figures are those of the table of probe features that probeinterface 0.4.2 carries.
"""

from typing import NamedTuple

import numpy as np

_SHANK_PITCH = 250  # µm


class Grid(NamedTuple):
    """Those of one shank. The offsets are from its edge to the first site of an even row and of
    an odd one. They and the pitches are in µm."""

    n_columns: int
    n_rows: int
    even_offset: float
    odd_offset: float
    column_pitch: float
    row_pitch: float

    def places(self, shanks: np.ndarray, columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
        offsets = np.where(rows % 2, self.odd_offset, self.even_offset)
        across = shanks * _SHANK_PITCH + offsets + columns * self.column_pitch
        return np.column_stack([across, rows * self.row_pitch]).astype(float)

    def places_of_electrodes(self, numbers: np.ndarray) -> np.ndarray:
        """They count along each row, from the tip up, and shank by shank."""
        shanks, within = np.divmod(numbers, self.n_columns * self.n_rows)
        rows, columns = np.divmod(within, self.n_columns)
        return self.places(shanks, columns, rows)


VERSION_1 = Grid(2, 480, 27, 11, 32, 20)
VERSION_2 = Grid(2, 640, 27, 27, 32, 15)
_PARTS = {
    VERSION_1: "NP1000 NP1001 NP1010 NP1011 NP1012 NP1013 NP1014 "
    "PRB_1_2_0480_2 PRB_1_4_0480_1 PRB_1_4_0480_1_C",
    Grid(2, 480, 27, 27, 32, 20): "NP1015 NP1016 NP1017",
    Grid(2, 1248, 27, 11, 87, 20): "NP1020 NP1021",
    Grid(2, 1248, 11, 11, 103, 20): "NP1022",
    Grid(2, 2208, 27, 11, 87, 20): "NP1030 NP1031",
    Grid(2, 2208, 11, 11, 103, 20): "NP1032 NP1033 NP1040 NP1041 NP1042 NP1050 NP1051",
    Grid(8, 48, 14, 14, 6, 6): "NP1100",
    Grid(8, 768, 15.5, 15.5, 6, 6): "NP1110",
    Grid(2, 192, 6.75, 6.75, 4.5, 4.5): "NP1120",
    Grid(1, 384, 6.25, 6.25, 0, 3): "NP1121",
    Grid(16, 24, 12.5, 12.5, 3, 3): "NP1122",
    Grid(12, 32, 10.25, 10.25, 4.5, 4.5): "NP1123",
    Grid(2, 64, 56.5, 36.5, 32, 31): "NP1200 NP1210",
    Grid(2, 480, 11, 11, 48, 20): "NP1300 NP1400",
    VERSION_2: "NP2000 NP2003 NP2004 NP2005 NP2010 NP2013 NP2014 NP2020 NP2021 "
    "PRB2_1_2_0640_0 PRB2_1_4_0480_1 PRB2_4_2_0640_0 PRB2_4_4_0480_1",
}
GRIDS = {part: grid for grid, parts in _PARTS.items() for part in parts.split()}  # by part number
