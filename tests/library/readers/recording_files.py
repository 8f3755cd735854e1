"""Small files of each format, written as their makers write them."""

import json
import zipfile
from datetime import datetime, timedelta

import edfio
import numpy as np

from vitalward import read_recording

ECG = [0.125, -0.5, 1.25, 0.0, -0.031, 0.75]
ROWS = [(f"{index * 0.004:.3f}", str(value)) for index, value in enumerate(ECG)]
PLAIN = "time,ecg\n" + "".join(f"{time},{value}\n" for time, value in ROWS)


def read_text(folder, content, **options):
    path = folder / "night.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_recording(path, **options)


def table(header, *columns):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def write_wfdb(folder, record_line, signal_lines, digital):
    (folder / "rec.hea").write_text("\n".join([record_line, *signal_lines]) + "\n")
    (folder / "rec.dat").write_bytes(np.asarray(digital, dtype="<i2").tobytes())
    return folder / "rec"


def write_edf(path, seconds=4, **options):
    ramp = np.arange(seconds * 10.0)
    signals = [
        edfio.EdfSignal(ramp, 10, label="Thorax", physical_range=(-32768, 32767)),
        edfio.EdfSignal(np.full(seconds, 80.0), 1, label="SaO2", physical_range=(-32768, 32767)),
    ]
    edfio.Edf(signals, **options).write(path)
    return path


POLAR_ECG = "Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]"
PHONE_START = datetime.fromisoformat("2026-03-01T23:00:00")
SENSOR_START_NS = 599_616_000_000_000_001  # 2019, where an H10's clock starts


def polar(header, times_s, *columns, sensor_s=None):
    """`sensor_s` is what the sensor's clock showed, if not the phone's times."""
    rows = []
    for time_s, own_s, *values in zip(times_s, times_s if sensor_s is None else sensor_s, *columns, strict=True):
        cells = [(PHONE_START + timedelta(seconds=time_s)).isoformat(timespec="milliseconds")]
        cells += [SENSOR_START_NS + round(own_s * 1e9)] * ("sensor timestamp" in header)
        cells += [f"{own_s * 1000:.6f}"] * ("timestamp [ms]" in header)
        rows.append(";".join(map(str, [*cells, *values])))
    return "\n".join([header, *rows, ""])


def opensignals(rows, *devices):
    usual = {"sampling rate": 100, "date": "2026-3-1", "time": "7:3:4.500"}
    header = {f"00:0{number}": usual | {"position": number} | device for number, device in enumerate(devices)}
    lines = [
        "# OpenSignals Text File Format. Version 1",
        f"# {json.dumps(dict(reversed(header.items())))}",
        "# EndOfHeader",
    ]
    return "\n".join([*lines, *("".join(f"{cell}\t" for cell in row) for row in rows), ""])


BITALINO = {
    "column": ["nSeq", "I1", "I2", "O1", "O2", "A2"],
    "label": ["A2"],
    "sensor": ["ECG"],
    "resolution": [4, 1, 1, 1, 1, 10],
}


def write_zip(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


def present(signal):
    """The times and the values of the samples that are not missing."""
    places = np.flatnonzero(np.isfinite(signal.samples))
    return signal.start_s + places / signal.rate_hz, signal.samples[places].tolist()
