"""Writers that treat their files as the rigs' programs do. `recorder` runs one in its own process.

Each takes int16 samples from an .npy file, in a loop. `write` adds so many, of which some may stay
in a buffer, `lose` lets the rig's count run on, and `close` finishes the recording.
"""

import json
import struct
from pathlib import Path

import numpy as np

from tests.support import scanner
from tests.support.operated import Operated, obey


def append(path, content):
    with path.open("ab") as file:
        file.write(content)


class Recorder:
    def __init__(self, path, samples, rate=None, first=0):
        self.path, self.samples = Path(path), np.load(samples, mmap_mode="r")
        self.rate, self.number, self.row = rate, first, 0
        self.path.parent.mkdir(parents=True, exist_ok=True)

    def take(self, n):
        rows, numbers = self.row + np.arange(n), self.number + np.arange(n)
        self.row, self.number = self.row + n, self.number + n
        return self.samples.take(rows, axis=0, mode="wrap"), numbers

    def lose(self, n):
        self.number += n


class SpikeGlx(Recorder):
    """It never flushes, so the file ends inside a sample; and it writes the .meta three times."""

    def __init__(self, meta=None, **place):
        super().__init__(**place)
        width = self.samples.shape[1]
        text = (
            f"imAiRangeMax=0.5\nimDatPrb_type=24\nimMaxInt=8192\nimSampRate={self.rate}\n"
            f"nSavedChans={width}\nsnsApLfSy={width - 1},0,1\ntypeThis=imec\n"
        )
        lines = (Path(meta).read_text() if meta else text).splitlines()
        self.lines = [line for line in lines if not line.startswith(("file", "firstSample"))]
        self.buffer = b""
        self.path.write_bytes(b"")
        self.describe()

    def describe(self, *more):
        self.lines += more
        with self.path.with_suffix(".meta").open("w", newline="\r\n") as file:
            for line in sorted(self.lines):
                print(line, file=file, flush=True)

    def write(self, n):
        if not self.row:
            self.describe(f"firstSample={self.number}")
        content = self.buffer + self.take(n)[0].tobytes()
        append(self.path, content[:-3])
        self.buffer = content[-3:]

    def close(self):
        self.describe(f"fileSizeBytes={self.row * self.samples[0].nbytes}")
        append(self.path, self.buffer)


class OpenEphys(Recorder):
    """A block of 4,096 samples leaves once the second after it is begun, and the index's header is
    left behind. `path` is the recording's folder, whose structure.oebin comes after the data."""

    def __init__(self, structure=None, **place):
        super().__init__(**place)
        channels = [
            {"channel_name": f"CH{i + 1}", "bit_volts": 0.195, "units": "uV"}
            for i in range(self.samples.shape[1])
        ]
        stream = {"folder_name": "Board-100.Rhythm/", "stream_name": "Rhythm"}
        stream |= {"sample_rate": self.rate, "num_channels": len(channels), "channels": channels}
        text = Path(structure).read_text() if structure else json.dumps({"continuous": [stream]})
        self.folder = self.path / "continuous" / json.loads(text)["continuous"][0]["folder_name"]
        self.folder.mkdir(parents=True)
        self.held = self.samples[:0]
        (self.folder / "continuous.dat").touch()
        np.save(self.folder / "sample_numbers.npy", np.zeros(0, np.int64))
        (self.path / "structure.oebin").write_text(text)

    def write(self, n):
        samples, numbers = self.take(n)
        append(self.folder / "sample_numbers.npy", numbers.tobytes())
        held = np.vstack([self.held, samples])
        whole, self.held = np.split(held, [max((len(held) - 1) // 4096 - 1, 0) * 4096])
        append(self.folder / "continuous.dat", whole.tobytes())

    def close(self):
        append(self.folder / "continuous.dat", self.held.tobytes())
        self.held = self.held[:0]


def intan_header(width, rate, *, is_rhs=False, n_auxiliary=1):
    """Of RHX 3, with an analog and two digital inputs; and for RHD auxiliary inputs and a supply
    voltage, and for RHS DC values and an analog output."""

    def text(words):
        return struct.pack("<I", 2 * len(words)) + words.encode("utf-16-le")

    if is_rhs:
        head = struct.pack(
            "<Ihhfh8fh2f2h3f", 0xD69127AC, 3, 3, rate, 0, *[1] * 8, 0, 1, 1, 0, 0, 1, 1, 0
        )
    else:
        head = struct.pack("<Ihhfh6fh2f", 0xC6912702, 3, 3, rate, 0, *[1] * 6, 0, 1, 1)
    head += text("a note") + text("") + b"\xff" * 4 + struct.pack("<2h", is_rhs, 13) + text("n/a")
    kinds = [0] * width + ([3, 4, 5, 5] if is_rhs else [1] * n_auxiliary + [2, 3, 4, 4])
    head += struct.pack("<h", 2) + text("Port B") + text("B") + struct.pack("<3h", 0, 32, 32)
    head += text("Port A") + text("A") + struct.pack("<3h", 1, len(kinds) + 1, width)
    for i, kind in enumerate([*kinds, 0]):
        head += text(f"A-{i:03}") * 2 + struct.pack("<4h", i, i, kind, i < len(kinds))
        head += bytes(22 if is_rhs else 20)
    return head


class Intan(Recorder):
    """Blocks of 128 samples leave through a buffer. A new file begins after `file_blocks`."""

    def __init__(self, file_blocks=10**9, **place):
        super().__init__(**place)
        self.file_blocks, self.buffer = file_blocks, b""
        width, is_rhs = self.samples.shape[1], self.path.suffix == ".rhs"
        self.header = intan_header(width, self.rate, is_rhs=is_rhs)
        self.rest = bytes(2 * (128 * (2 * width + 3) if is_rhs else 32 + 1 + 128 * 2))

    def write(self, n):
        for _ in range(n // 128):
            minute, at = divmod(self.row // 128, self.file_blocks)
            if not at:
                self.close()
                self.file = self.path.with_stem(f"{self.path.stem}_260101_10{minute:02}00")
                self.buffer = self.header
            samples, numbers = self.take(128)
            counts = (samples.T.astype(int) + 32768).astype("<u2")
            self.buffer += numbers.astype("<i4").tobytes() + counts.tobytes() + self.rest
            while len(self.buffer) >= 4096:
                append(self.file, self.buffer[:4096])
                self.buffer = self.buffer[4096:]

    def close(self):
        if self.buffer:
            append(self.file, self.buffer)
        self.buffer = b""


class IntanFolder(Recorder):
    """`with_auxiliary` is RHX's option to save the three accelerometers in amplifier.dat."""

    def __init__(self, per_channel=False, with_auxiliary=False, **place):
        super().__init__(**place)
        self.path.mkdir()
        width, self.with_auxiliary = self.samples.shape[1], with_auxiliary
        option = f'SaveAuxInWithAmplifierWaveforms="{with_auxiliary}"'
        (self.path / "settings.xml").write_text(f"<IntanRHX><GeneralConfig {option}/></IntanRHX>")
        (self.path / "info.rhd").write_bytes(intan_header(width, self.rate, n_auxiliary=3))
        self.files = (
            [f"amp-A-{i:03}.dat" for i in range(width)] if per_channel else ["amplifier.dat"]
        )

    def write(self, n):
        samples, numbers = self.take(n)
        append(self.path / "time.dat", numbers.astype("<i4").tobytes())
        auxiliary = np.full((n, 3), 12_000, np.int16)
        if self.with_auxiliary:
            samples = np.hstack([samples, auxiliary])
        elif self.files == ["amplifier.dat"]:
            append(self.path / "auxiliary.dat", auxiliary.tobytes())
        for name, part in zip(self.files, np.hsplit(samples, len(self.files)), strict=True):
            append(self.path / name, part.tobytes())

    def close(self):
        pass


class Scanner(Recorder):
    """Each file appears before it is whole. `path` is a folder, and `rate` volumes a second."""

    def __init__(self, form, tags=None, **place):
        super().__init__(**place)
        self.path.mkdir(exist_ok=True)
        self.form, self.tags = scanner.FORMS[form], tags or {}

    def export(self, numbers, share=1.0):
        for number in numbers:
            volume = self.samples[number % len(self.samples)]
            for i, content in enumerate(self.form(volume, number, 1 / self.rate, **self.tags)):
                name = f"001_{self.tags.get('series', 5):06}_{number + 1:06}_{i}.dcm"
                (self.path / name).write_bytes(content[:200])
                append(self.path / name, content[200 : int(share * len(content))])


def recorder():
    """Its orders are `start=CLASS` with that class's arguments, or a method with its argument."""
    return Operated(__name__)


class _Operator:
    def __call__(self, start=None, **order):
        if start:
            self.current = globals()[start](**order)
        for method, argument in () if start else order.items():
            arguments = argument if isinstance(argument, dict) else {}
            getattr(self.current, method)(
                *[argument] * (type(argument) in (int, list)), **arguments
            )


if __name__ == "__main__":
    obey(_Operator())
