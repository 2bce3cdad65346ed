"""Samples (n, channels) at RATE, written in each format by that format's own library.

Each writer returns what the library itself reads back, as (n, channels).
"""

import gzip
import json
import struct
from datetime import UTC, datetime

import numpy as np

RATE = 250


def names(x):
    return [f"E{i}" for i in range(x.shape[1])]


def nwb_file():
    from pynwb import NWBFile

    return NWBFile("a test", "id", datetime(2020, 1, 1, tzinfo=UTC))


def save_nwb(path, file):
    from pynwb import NWBHDF5IO

    with NWBHDF5IO(path, "w") as out:
        out.write(file)


def nwb(path, x, **time):
    from pynwb import NWBHDF5IO
    from pynwb.ecephys import ElectricalSeries

    file = nwb_file()
    group = file.create_electrode_group("g", "g", "here", file.create_device("probe"))
    file.add_electrode_column("label", "its name")
    for name in names(x):
        file.add_electrode(group=group, location="here", label=name)
    region = file.create_electrode_table_region(list(range(x.shape[1])), "all")
    time = time or {"rate": float(RATE)}
    series = ElectricalSeries(name="raw", data=x, electrodes=region, conversion=1e-6, **time)
    file.add_acquisition(series)
    save_nwb(path, file)
    with NWBHDF5IO(path) as back:
        return back.read().acquisition["raw"].get_data_in_units()


def hdf5(path, x):
    import h5py

    with h5py.File(path, "w") as file:
        data = file.create_dataset("run/signal", data=x, chunks=True)
        data.attrs.update(fs=RATE, channel_names=names(x))
    with h5py.File(path) as file:
        return file["run/signal"][:]


def xdf(path, x, stamps=None, offsets=(), locations=None):
    """pyxdf only reads, so the chunks follow the format's specification.

    `offsets` are pairs: a time on the sender's clock, and how far the recorder's is ahead.
    `locations` has (X, Y, Z) by channel number.
    """
    import pyxdf

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    def header(number, name, kind, width, rate, described=""):
        info = (
            f"<info><name>{name}</name><type>{name}</type><channel_count>{width}</channel_count>"
            f"<nominal_srate>{rate}</nominal_srate><channel_format>{kind}</channel_format>"
            f"<desc><channels>{described}</channels></desc></info>"
        )
        return chunk(2, struct.pack("<I", number) + info.encode())

    labels = ""
    for i, name in enumerate(names(x)):
        labels += f"<channel><label>{name}</label><unit>uV</unit>"
        if locations and i in locations:
            labels += "<location><X>{}</X><Y>{}</Y><Z>{}</Z></location>".format(*locations[i])
        labels += "</channel>"
    rows = np.zeros(len(x), [("n", "u1"), ("time", "<f8"), ("values", "<f4", x.shape[1])])
    rows["n"], rows["values"] = 8, x
    rows["time"] = 50 + np.arange(len(x)) / RATE if stamps is None else stamps
    with path.open("wb") as file:
        file.write(b"XDF:" + chunk(1, b"<info><version>1.0</version></info>"))
        file.write(header(1, "EEG", "float32", x.shape[1], RATE, labels))
        file.write(header(2, "Markers", "string", 1, 0))
        for part in np.array_split(rows, len(x) // 100):
            file.write(chunk(3, struct.pack("<IBI", 1, 4, len(part)) + part.tobytes()))
        for pair in offsets:
            file.write(chunk(4, struct.pack("<I2d", 1, *pair)))
    return pyxdf.load_xdf(path, select_streams=1, synchronize_clocks=False)[0][0]["time_series"]


def raw_of(x):
    import mne

    return mne.io.RawArray(1e-6 * x.T, mne.create_info(names(x), RATE, "eeg"), verbose="error")


def by_mne(path, x):
    import mne

    if path.suffix == ".fif":
        raw_of(x).save(path, verbose="error")
    else:
        mne.export.export_raw(path, raw_of(x), verbose="error")
    return mne.io.read_raw(path, verbose="error").get_data().T


def biosemi(path, x, status):
    """As ActiView writes it: 32 counts a microvolt, and the words of `status` as a last signal."""
    import edfio

    whole = (-(1 << 23), (1 << 23) - 1)
    signals = [
        edfio.BdfSignal(
            column,
            RATE,
            label=name,
            transducer_type="Active Electrode",
            physical_dimension="uV",
            physical_range=(-262144, 262143),
        )
        for name, column in zip(names(x), x.T, strict=True)
    ]
    signed = (status + (1 << 23)) % (1 << 24) - (1 << 23)
    signals.append(edfio.BdfSignal(1.0 * signed, RATE, label="Status", physical_range=whole))
    edfio.Bdf(signals).write(path)


def spikeglx(path, x, **keys):
    """Counts of a Neuropixels 2.0 and its sync word. `keys` add to the .meta, or change it."""
    width = x.shape[1]
    meta = {"typeThis": "imec", "imSampRate": 30000, "imDatPrb_type": 24, "imMaxInt": 8192}
    meta |= {"imAiRangeMax": 0.5, "nSavedChans": width + 1, "snsApLfSy": f"{width},0,1"}
    lines = [
        f"~{key}={value}" if key.endswith("Map") else f"{key}={value}"
        for key, value in (meta | {"firstSample": 0} | keys).items()
        if value is not None
    ]
    np.column_stack([x, np.zeros(len(x))]).astype("<i2").tofile(path)
    path.with_suffix(".meta").write_text("\n".join(sorted(lines)) + "\n", newline="\r\n")
    return path


def open_ephys_probe(folder, x, stream, channels):
    """A recording of the Neuropix-PXI plugin. `channels` has each name's electrode, or None."""
    listed = []
    for name, electrode in channels.items():
        listed.append({"channel_name": name, "bit_volts": 0.195, "units": ""})
        if electrode is not None:
            entry = {"name": "electrode_index", "identifier": "neuropixels.electrode_index"}
            entry |= {"type": "uint16", "length": 1, "value": [electrode]}
            listed[-1]["channel_metadata"] = [entry]
    data = folder / "continuous" / f"Neuropix-PXI-100.{stream}"
    data.mkdir(parents=True)
    x.astype("<i2").tofile(data / "continuous.dat")
    np.save(data / "sample_numbers.npy", np.arange(len(x)))
    entry = {"folder_name": f"{data.name}/", "stream_name": stream, "source_processor_id": 100}
    entry |= {"sample_rate": 30000.0, "num_channels": len(listed), "channels": listed}
    (folder / "structure.oebin").write_text(json.dumps({"continuous": [entry]}))
    return data / "continuous.dat"


def open_ephys_settings(path, streams, probes):
    """`probes` are pairs: the attributes of one, and the (x, y) of each of its channels."""
    text = "".join(f'<STREAM name="{name}"/>' for name in streams) + "<EDITOR>"
    for attributes, places in probes:
        text += f"<NP_PROBE {attributes}>"
        for axis, tag in enumerate(["ELECTRODE_XPOS", "ELECTRODE_YPOS"]):
            values = [f'CH{i}="{place[axis]}"' for i, place in enumerate(places)]
            text += f"<{tag} {' '.join(reversed(values))}/>"
        text += "</NP_PROBE>"
    path.write_text(
        '<?xml version="1.0" encoding="UTF-8"?>\n<SETTINGS><SIGNALCHAIN>'
        f'<PROCESSOR name="Neuropix-PXI" nodeId="100">{text}</EDITOR></PROCESSOR>'
        "</SIGNALCHAIN></SETTINGS>"
    )


def egi(path, x):
    """A continuous recording of a net of 32, which has no categories.xml."""
    import datetime

    from mffpy.bin_writer import BinWriter
    from mffpy.writer import Writer

    samples, writer = BinWriter(sampling_rate=RATE, data_type="EEG"), Writer(str(path))
    samples.add_block(np.ascontiguousarray(x.T, np.float32))
    writer.addxml("fileInfo", recordTime=datetime.datetime(2026, 1, 1, tzinfo=datetime.UTC))
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    writer.addbin(samples)
    writer.write()


def nicolet(path, counts):
    counts.astype("<i2").tofile(path)
    path.with_suffix(".head").write_text(
        f"start_ts=2026-01-01 12:00:00.000\nnum_samples={len(counts)}\nsample_freq={RATE}\n"
        f"conversion_factor=0.179000\nnum_channels={counts.shape[1]}\n"
        f"elec_names=[{','.join(names(counts))}]\nsample_bytes=2\n"
    )


def eyelink(path, x):
    """As edf2asc writes one eye: x, y and the pupil."""
    mode, last = f"GAZE\tLEFT\tRATE\t {RATE}.00\tTRACKING\tCR\tFILTER\t2", 1000 + 4 * (len(x) - 1)
    lines = ["** CONVERTED FROM a.edf using edfapi 4.0", "** DATE: Thu Jan  1 11:00:00 2026", "**"]
    lines += ["", "START\t1000 \tLEFT\tSAMPLES\tEVENTS", "PRESCALER\t1", "PUPIL\tDIAMETER"]
    lines += [f"EVENTS\t{mode}", f"SAMPLES\t{mode}"]
    lines += [f"{1000 + 4 * i}\t{a:7.1f}\t{b:7.1f}\t{c:7.1f}\t..." for i, (a, b, c) in enumerate(x)]
    lines += [f"END\t{last} \tSAMPLES\tEVENTS\tRES\t  45.00\t  45.00", ""]
    path.write_text("\n".join(lines))


def neuroscan(path, counts, n_stated):
    """Many files do not state their true number of samples."""
    head, width = bytearray(900), counts.shape[1]
    head[:11] = b"Version 3.0"
    head[225:243] = b"01/01/26\0\x0010:00:00"
    struct.pack_into("<H4xH", head, 370, width, RATE)
    struct.pack_into("<i", head, 864, n_stated)
    struct.pack_into("<i", head, 886, 900 + 75 * width + 2 * counts.size)
    for i, name in enumerate(names(counts)):
        place = (1 + i) * np.cos(i), (1 + i) * np.sin(i)
        head += struct.pack("<10s9x2f32xf8xf", name.encode(), *place, 204.8, 1)
    path.write_bytes(head + counts.astype("<i2").tobytes() + struct.pack("<B2i", 2, 0, 0))


def by_neo(path, x):
    """NeuroScope: plain counts, described by an XML file."""
    import neo

    (100 * x).astype("<i2").tofile(path)
    channels = "".join(f"<channel>{i}</channel>" for i in range(x.shape[1]))
    path.with_suffix(".xml").write_text(
        f"<parameters><acquisitionSystem><nBits>16</nBits><nChannels>{x.shape[1]}</nChannels>"
        f"<samplingRate>{RATE}</samplingRate><voltageRange>20</voltageRange>"
        "<amplification>1000</amplification><offset>0</offset></acquisitionSystem>"
        f"<anatomicalDescription><channelGroups><group>{channels}</group></channelGroups>"
        "</anatomicalDescription></parameters>"
    )
    return neo.io.NeuroScopeIO(str(path)).read_segment().analogsignals[0].magnitude


def intan(path, x):
    import neo

    path.write_bytes(intan_bytes(x, np.arange(len(x))))
    return neo.io.IntanIO(str(path)).read_segment().analogsignals[0].magnitude


def intan_bytes(x, numbers):
    """neo only reads these, so the header follows Intan's description of RHD version 1.0."""

    def text(words):
        return struct.pack("<I", 2 * len(words)) + words.encode("utf-16-le")

    n, width = x.shape
    head = struct.pack("<Ihhfh6fh2f", 0xC6912702, 1, 0, RATE, 0, *[1] * 6, 0, 1, 1) + text("") * 3
    head += struct.pack("<h", 1) + text("Port A") + text("A") + struct.pack("<3h", 1, width, width)
    for i, name in enumerate(names(x)):
        head += text(name) * 2 + struct.pack("<10h2f", i, i, 0, 1, i, *[0] * 5, 1, 0)
    blocks = np.zeros(n // 60, [("time", "<i4", 60), ("counts", "<u2", (width, 60))])
    blocks["time"] = numbers.reshape(-1, 60)
    blocks["counts"] = (100 * x + 32768).reshape(-1, 60, width).transpose(0, 2, 1)
    return head + blocks.tobytes()


def old_mat(path, x):
    from scipy.io import loadmat, savemat

    savemat(path, {"data": x.T, "fs": RATE, "labels": np.array(names(x), object)})
    return loadmat(path)["data"].T


def new_mat(path, x):
    import hdf5storage

    fields = {"data": x, "fs": float(RATE), "labels": names(x)}
    hdf5storage.savemat(str(path), fields, store_python_metadata=False)
    return hdf5storage.loadmat(str(path))["data"]


def tiff(path, x):
    import tifffile

    frames = x.astype(np.float32).reshape(len(x), 2, -1)
    if "packed" in path.name:
        about = {"axes": "TYX", "TimeIncrement": 1 / RATE}
        how = {"ome": True, "compression": "zlib", "photometric": "minisblack"}
        tifffile.imwrite(path, frames, metadata=about, **how)
    else:
        tifffile.imwrite(path, frames, imagej=True, metadata={"axes": "TYX", "finterval": 1 / RATE})
    return tifffile.imread(path).reshape(len(x), -1)


def scanimage(path, pages, settings, times=None):
    """A BigTIFF file whose settings follow its first 16 bytes, and stand in its tags too."""
    import tifffile

    text = "".join(f"SI.{key} = {value}\n" for key, value in settings.items())
    how = {"software": text, "metadata": None, "photometric": "minisblack"}
    with tifffile.TiffWriter(path, bigtiff=True) as out:
        head = struct.pack("<4I", 0x07030301, 3, len(text) + 1, 0) + text.encode() + b"\0"
        out.filehandle.write(head)
        for number, page in enumerate(pages):
            stamp = "" if times is None else f"frameTimestamps_sec = {times[number]:.9f}\n"
            out.write(page, description=f"frameNumbers = {number + 1}\n{stamp}", **how)


def frame_of(x):
    import pandas as pd

    times = pd.date_range("2020-01-01", periods=len(x), freq=f"{1000 // RATE}ms", name="time")
    return pd.DataFrame(x, times, names(x))


def parquet(path, x):
    import pandas as pd

    frame_of(x).to_parquet(path)
    return pd.read_parquet(path).to_numpy()


def xlsx(path, x):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["A sheet of remarks"])
    sheet = book.create_sheet("data")
    sheet.append(["time_s", *names(x)])
    for i, row in enumerate(x.tolist()):
        sheet.append([i / RATE, *row])
    book.save(path)
    return np.array(list(openpyxl.load_workbook(path)["data"].values)[1:])[:, 1:]


def wav(path, x):
    from scipy.io import wavfile

    wavfile.write(path, RATE, (100 * x).astype(np.int16))
    return wavfile.read(path)[1]


def text(path, x):
    with (gzip.open if path.suffix == ".gz" else open)(path, "wt") as file:
        file.write(f"# Sample rate: {RATE} Hz\n{' '.join(names(x))}\n")
        np.savetxt(file, x, "%.5f")
    return np.loadtxt(path, skiprows=2)


def numpy(path, x):
    np.savez(path, x=x, rate_hz=RATE, columns=names(x))
    return np.load(path)["x"]


WRITERS = {
    "a.nwb": nwb,
    "a.h5": hdf5,
    "a.xdf": xdf,
    "a.vhdr": by_mne,
    "a_raw.fif": by_mne,
    "a.set": by_mne,
    "a.rhd": intan,
    "scope.dat": by_neo,
    "old.mat": old_mat,
    "new.mat": new_mat,
    "a.tif": tiff,
    "packed.ome.tif": tiff,
    "a.parquet": parquet,
    "a.xlsx": xlsx,
    "a.wav": wav,
    "a.npz": numpy,
    "a.csv.gz": text,
    "a.1D": text,
    "a.asc": text,
    "text.dat": text,
}
