"""A volume (rows, columns, slices) as the DICOM files of each kind of scanner."""

import io
import math
import struct

import numpy as np

_CLASSIC, _ENHANCED = "1.2.840.10008.5.1.4.1.1.4", "1.2.840.10008.5.1.4.1.1.4.1"
_AXIAL = [1, 0, 0, 0, 1, 0]


def _item(private=(), **tags):
    """Each of the `private` tags is its group, creator, offset, type and value."""
    from pydicom import Dataset

    item = Dataset()
    item.update(tags)
    for group, creator, *element in private:
        item.private_block(group, creator, create=True).add_new(*element)
    return item


def _image(pixels, instance, *, series=5, name="bold", kind=_CLASSIC, **tags):
    uid = f"2.25.{series}"
    return _item(
        **{
            "SOPClassUID": kind,
            "SOPInstanceUID": f"{uid}.{instance}",
            "SeriesInstanceUID": uid,
            "SeriesNumber": series,
            "SeriesDescription": name,
            "InstanceNumber": instance,
            "ImageType": ["ORIGINAL", "PRIMARY", "M"],
            "Rows": pixels.shape[-2],
            "Columns": pixels.shape[-1],
            "SamplesPerPixel": 1,
            "PhotometricInterpretation": "MONOCHROME2",
            "BitsAllocated": 16,
            "BitsStored": 16,
            "HighBit": 15,
            "PixelRepresentation": 1,
            "PixelData": pixels.astype("<i2").tobytes(),
        }
        | tags
    )


def _bytes(image):
    image.ensure_file_meta()
    image.file_meta.TransferSyntaxUID = "1.2.840.10008.1.2.1"
    image.save_as(out := io.BytesIO(), enforce_file_format=True)
    return out.getvalue()


def time_of_day(seconds):
    minutes, second = divmod(seconds % 86_400, 60)
    return f"{minutes // 60:02.0f}{minutes % 60:02.0f}{second:09.6f}"


def _tiled(volume, down, across):
    rows, columns, n = volume.shape
    tiles = np.pad(volume, [(0, 0), (0, 0), (0, down * across - n)])
    return tiles.reshape(rows, columns, down, across).transpose(2, 0, 3, 1).reshape(down * rows, -1)


def _plane(seconds, z=0):
    return {
        "RepetitionTime": 1000 * seconds,
        "PixelSpacing": [3, 3],
        "SliceThickness": 4,
        "ImageOrientationPatient": _AXIAL,
        "ImagePositionPatient": [0, 0, -4 * z],
    }


def slices(volume, number, seconds=1, *, numbered="by volume", **tags):
    """GE counts the slices of one volume after another. Philips counts all the volumes of each
    slice, and names the volume. Siemens gives each volume an acquisition."""
    n = volume.shape[2]
    for z in range(n):
        own = {"AcquisitionNumber": number + 1 if numbered == "by acquisition" else 1}
        if numbered == "by position":
            own["TemporalPositionIdentifier"] = number + 1
        is_by_slice = numbered in ("by slice", "by position")
        instance = 1 + (1000 * z + number if is_by_slice else n * number + z)
        yield _bytes(_image(volume[..., z], instance, **_plane(seconds, z) | own | tags))


def mosaic(volume, number, seconds=1, **tags):
    """Older Siemens software: the slices side by side, and their number in a private header."""
    side = math.ceil(math.sqrt(n := volume.shape[2]))
    pixels = _tiled(volume, side, side)
    image = _image(pixels, number + 1, AcquisitionNumber=number + 1, **_plane(seconds) | tags)
    private = b"SV10\4\3\2\1" + struct.pack("<2I", 2, 77)
    for key, kind, value in (
        (b"NumberOfImagesInMosaic", b"US", n),
        (b"AcquisitionMatrixText", b"SH", 1),
    ):
        private += struct.pack("<64si4s7i4s", key, 1, kind, 0, 1, 77, 4, 4, 77, 4, b"%d" % value)
    image.private_block(0x29, "SIEMENS CSA HEADER", create=True).add_new(0x10, "OB", private)
    yield _bytes(image)


def split(volume, number, seconds=1, *, series=5, **tags):
    """Siemens XA's export for interoperability: each volume is a series of slices."""
    own = {"AcquisitionNumber": number + 1, "StudyInstanceUID": "2.25.1"}
    own["ImageType"] = ["ORIGINAL", "PRIMARY", "M", "ND", "MFSPLIT"]
    yield from slices(volume, 0, seconds, series=1000 * series + number + 1, **own | tags)


def grid(volume, number, seconds=1, *, time="", **tags):
    """UIH: the slices side by side, in no more rows than they need."""
    across = math.ceil(math.sqrt(n := volume.shape[2]))
    private = [
        (0x65, "Image Private Header", 0x50, "DS", n),
        (0x65, "Image Private Header", 0x51, "SQ", [_item(AcquisitionTime=time)] * n),
    ]
    own = {"ImageType": ["ORIGINAL", "PRIMARY", "M", "VFRAME"], "private": private}
    pixels = _tiled(volume, math.ceil(n / across), across)
    yield _bytes(_image(pixels, number + 1, **_plane(seconds) | own | tags))


def enhanced(volumes, number, seconds=1, *, times=None, echo_ms=30.0, loops="X_1_1", **tags):
    """Siemens XA has a file for each volume. Philips has one for all, given along a fourth axis."""
    counters = _item([(0x21, "SIEMENS MR SDI 02", 0x06, "LO", loops)])
    volumes = volumes.reshape(*volumes.shape[:3], -1)
    places = list(np.ndindex(volumes.shape[2:]))
    frames = [
        _item(
            [(0x21, "SIEMENS MR SDI 02", 0xFE, "SQ", [counters])],
            MREchoSequence=[_item(EffectiveEchoTime=echo_ms)],
            FrameContentSequence=[
                _item(
                    StackID="1",
                    FrameAcquisitionDateTime=f"20260101{times[t]}" if times else "",
                    InStackPositionNumber=z + 1,
                    TemporalPositionIndex=number + t + 1,
                    DimensionIndexValues=[1, z + 1, number + t + 1],
                )
            ],
            PlanePositionSequence=[_item(ImagePositionPatient=[0, 0, -4 * z])],
        )
        for z, t in places
    ]
    shared = _item(
        MRTimingAndRelatedParametersSequence=[_item(RepetitionTime=1000 * seconds)],
        PixelMeasuresSequence=[_item(PixelSpacing=[3, 3], SliceThickness=4)],
        PlaneOrientationSequence=[_item(ImageOrientationPatient=_AXIAL)],
    )
    axes = [_item(DimensionIndexPointer=tag) for tag in (0x00209056, 0x00209057, 0x00209128)]
    image = _image(
        np.array([volumes[:, :, z, t] for z, t in places]),
        number + 1,
        kind=_ENHANCED,
        NumberOfFrames=len(places),
        SharedFunctionalGroupsSequence=[shared],
        PerFrameFunctionalGroupsSequence=frames,
        DimensionIndexSequence=axes,
        **tags,
    )
    yield _bytes(image)


FORMS = {"slices": slices, "mosaic": mosaic, "enhanced": enhanced, "split": split, "grid": grid}
