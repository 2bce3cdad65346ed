"""What the shape and the voxel size of a rig's images allow to be measured, and in which unit."""

import math

from streamcpd.faults.causes import CAUSES
from streamcpd.faults.images.registration import Registration, long_axes
from streamcpd.faults.rig import Rig

_HEAD_RADIUS_MM = 50  # at which a rotation is taken as a shift (Power et al. 2012)
_USUAL_VOXEL_MM = 3.0
_FINEST_HUMAN_MM = 0.5  # finer voxels are those of a small animal or a microscope
# In voxels. Beyond it most of a voxel's tissue is new, and a slice has missed its steady state.
_LARGE = 0.5


class Geometry:
    """Lengths are in `unit`. `registration` is None if the voxels' neighbours are not known.

    The default floor and the head's radius are meant for a person. Where the voxel size is not
    known, or too fine for that, they are as many voxels as they would be with voxels of 3 mm.
    """

    def __init__(self, rig: Rig) -> None:
        self.shape: tuple[int, ...] = (rig.n_channels,)
        if rig.shape and math.prod(rig.shape) == rig.n_channels:
            self.shape = tuple(rig.shape)
        sizes, self.unit = (1.0,) * len(self.shape), "voxels"
        mm = rig.voxel_mm or ()
        if len(mm) == len(self.shape) and all(1e-9 < size < 1e9 for size in mm):
            sizes, self.unit = tuple(mm), "mm"
        axes = long_axes(self.shape)
        voxel = min((sizes[axis] for axis in axes), default=1.0)
        is_human = self.unit == "mm" and voxel >= _FINEST_HUMAN_MM
        one_mm = 1.0 if is_human else voxel / _USUAL_VOXEL_MM
        self.default_floor = CAUSES["motion"].floor * one_mm
        # Among fine voxels, what is barely marked would otherwise be a fault already.
        self.large = max(_LARGE * voxel, 2 * self.default_floor)
        self.registration: Registration | None = None
        if len(axes) >= 2:
            radius = _HEAD_RADIUS_MM * one_mm
            if not is_human:  # it is a guess, and a head is no larger than its image
                radius = min(radius, max(self.shape[axis] * sizes[axis] for axis in axes) / 2)
            self.registration = Registration(self.shape, sizes, radius)
