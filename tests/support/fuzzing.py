"""Damage valid input at random and give it to a reader, which must return a result or a clear error, quickly."""

import contextlib
import io
import json
import random
import shutil
import struct
import time
from pathlib import Path

import numpy as np

from cryocal.app.configuration import parse_config
from cryocal.config.examples import example_text
from cryocal.errors import CryocalError
from cryocal.files.power_table import PowerTable
from cryocal.files.reader import ReadOptions, read_measurements
from cryocal.store.folder import RunFolder
from cryocal.store.journal import read_status
from cryocal_drivers import scpi
from cryocal_drivers.errors import InstrumentError
from cryocal_drivers.fridge_log import FridgeLog
from cryocal_drivers.transport import Link

LONGEST_S = 2.0
_PIECES = [
    *b"nan inf -inf 1e999 -1 0 1e-320 99999999999999999999 1j null true [] {} BEGIN END".split(),
    *(bytes([each]) for each in b",;.e-#![]\"'=:/\\{}\n\r\t \0"),
    *(b"\xff\xfe", b"\xc2\xb2", b"\xd9\xa3", b"9" * 400, b"9" * 5000, b"\n\n"),
]


def damaged(data: bytes, rng: random.Random) -> bytes:
    for _ in range(rng.choice((1, 1, 2, 3, 6))):
        at = rng.randrange(len(data) + 1)
        length = rng.choice((1, 1, 2, 5, 20, 200))
        match rng.randrange(8):
            case 0:
                data = data[:at]
            case 1:
                data = data[:at] + data[at + length :]
            case 2:
                data = data[:at] + rng.randbytes(min(length, 8)) + data[at + min(length, 8) :]
            case 3:
                data = data[:at] + data[at : at + length] * rng.choice((2, 30)) + data[at:]
            case 4:
                data = data[:at] + rng.choice(_PIECES) + data[at:]
            case 5:
                lines = data.split(b"\n")
                lines.insert(rng.randrange(len(lines)), lines.pop(rng.randrange(len(lines))))
                data = b"\n".join(lines)
            case _:  # replace one word
                end = at
                while at and data[at - 1] not in b' ,;\n\t:="':
                    at -= 1
                while end < len(data) and data[end] not in b' ,;\n\t:="':
                    end += 1
                data = data[:at] + rng.choice(_PIECES) + data[end:]
    return data


def _rows(form, count=13):
    f = np.linspace(5e9, 5.0001e9, count)
    z = 0.5 - 0.3 / (1 + 1j * np.linspace(-4, 4, count))
    values = zip(f, z.real, z.imag, 20 * np.log10(abs(z)), np.angle(z, deg=True), strict=True)
    return "".join(
        form.format(f=f"{hz:.1f}", re=f"{re:.4f}", im=f"{im:.4f}", db=f"{db:.3f}", deg=f"{deg:.2f}") + "\n"
        for hz, re, im, db, deg in values
    )


def _containers():
    np.savez(file := io.BytesIO(), freq=np.linspace(5e9, 6e9, 9), s21=np.arange(9) * 1j)
    return [file.getvalue()]


def _sweep_reader(suffix):
    def read(data, folder, rng):
        (path := folder / f"sweep{suffix}").write_bytes(data)
        options = rng.choice([{}, {}, {}, {"center_hz": 5e9}, {"repeats": "mean"}, {"ports": (1, 2)}])
        for found in read_measurements(path, ReadOptions(**options)):
            found.named_trace()

    return read


def _power_table(data, folder, rng):
    (path := folder / "powers.csv").write_bytes(data)
    PowerTable(path).of(folder / "a.csv")


def _log_reader(name, column):
    def read(data, folder, rng):
        (path := folder / name).write_bytes(data)
        FridgeLog(str(path), column, "K", 1e9, utc=True, now=lambda: 1.8e9).temperature_k()

    return read


def _vcl():
    names = b"".join(name.ljust(32, b"\0") for name in (b"LineSize", b"LineNumber", b"Time(secs)", b"MC T(K)"))
    records = b"".join(struct.pack("<4d", 32, n, 1.8e9 - 600 + n, 0.01 + n / 1e5) for n in range(300))
    return (bytes(0x1800) + names).ljust(0x3000, b"\0") + records


_STORED_RUN = Path(__file__).parents[1] / "data/format-3"


def _journal(data, folder, rng):
    if not (folder / "run.json").exists():
        shutil.copy(_STORED_RUN / "run.json", folder)
    (folder / "journal.jsonl").write_bytes(data)
    read_status(RunFolder(folder))


def _short_journal():
    lines = (_STORED_RUN / "journal.jsonl").read_bytes().splitlines(keepends=True)
    by_event = {json.loads(line)["event"]: line for line in lines}
    return [b"".join(by_event.values()), b"".join(list(by_event.values())[:-1])]


class _ReplyPort:
    """Gives one reply to the first command, and then stays silent."""

    def __init__(self, reply):
        self.pending = reply

    def write(self, data):
        pass

    def read_line(self, timeout_s):
        return self.read_exactly(self.pending.find(b"\n") + 1 or len(self.pending) + 1, timeout_s)

    def read_exactly(self, count, timeout_s):
        data, self.pending = self.pending[:count], self.pending[count:]
        if len(data) < count:
            raise TimeoutError("no reply in time")
        return data

    def abort(self):
        pass

    def discard(self):
        pass


def _reply_reader(parse):
    return lambda data, folder, rng: parse(Link("instrument", _ReplyPort(data)))


def _encoded(*texts):
    return [text.encode() for text in texts]


def targets():
    """Return each reader with its valid inputs and its share of the work."""
    citi = "CITIFILE A.01.00\nVAR FREQ MAG 13\nDATA S[2,1] RI\n{}BEGIN\n" + _rows("{re},{im}") + "END\n"
    grids = "SEG_LIST_BEGIN\nSEG 5e9 6e9 13\nSEG_LIST_END\n", "VAR_LIST_BEGIN\n" + _rows("{f}") + "VAR_LIST_END\n"
    version_2 = "[Version] 2.0\n# Hz S RI R 50\n[Number of Ports] 2\n[Number of Frequencies] 4\n[Network Data]\n"
    two_port = _rows("{f} {re} {im} {im} {re} {im} {re} {re} {re}", 4)
    log = "".join(f"15-01-27,07:{n:02d}:00,1.0{n}E-2\r\n" for n in range(10, 22))
    table = "".join(f"2027-01-15T07:{n:02d}:00Z\t4.2\t0.01{n}\n" for n in range(10, 22))
    return {
        "table": (
            _sweep_reader(".csv"),
            _encoded(
                "Freq (Hz),S21 re,S21 im\n" + _rows("{f},{re},{im}"),
                _rows("{f},{db}"),
                "!CSV\nBEGIN CH1_DATA\nFreq(Hz),S11(REAL),S11(IMAG)\n" + _rows("{f},{re},{im}") + "END\n",
                "f;Return Loss (dB);Phase (deg)\n" + _rows("{f};{db};{deg}").replace(".", ","),
                "f re im power\n" + _rows("{f} {re} {im} 0", 8) + _rows("{f} {re} {im} -9", 8),
            ),
            5,
        ),
        "touchstone": (
            _sweep_reader(".s2p"),
            _encoded("! a\n# Hz S RI R 50\n" + two_port, version_2 + two_port + "[End]\n"),
            20,
        ),
        "citifile": (_sweep_reader(".cti"), _encoded(*map(citi.format, grids)), 12),
        "container": (_sweep_reader(".npz"), _containers(), 2),
        "power table": (_power_table, _encoded("file,power,temperature\na.csv,-30 dBm,10 mK\nb.csv,-40,12 mK\n"), 5),
        "bluefors log": (_log_reader("CH6 T 27-01-15.log", None), _encoded(log), 10),
        "other log": (_log_reader("fridge.txt", 2), _encoded(table), 8),
        "vcl log": (_log_reader("fridge.vcl", 1), [_vcl()], 3),
        "journal": (_journal, _short_journal(), 8),
        "configuration": (
            lambda data, folder, rng: parse_config(data.decode("utf-8", "replace"), "fuzzed"),
            _encoded(*map(example_text, ("sweeps", "devices", "feedline"))),
            3,
        ),
        "number reply": (_reply_reader(lambda link: scpi.number(link, "A?")), [b"+1.50000E+009\n"], 6),
        "block reply": (
            _reply_reader(lambda link: scpi.floats(link, "A?", 4)),
            [b"#232" + bytes(32) + b"\n"],
            8,
        ),
        "text reply": (_reply_reader(lambda link: scpi.text_floats(link, "A?", 3)), [b"1.0,-2e-3,9.91E37\n"], 5),
        "error reply": (
            _reply_reader(lambda link: scpi.check_errors(link, "A")),
            [b'-113,"Undefined header"\n+0,"No error"\n'],
            5,
        ),
    }


def fuzz(name, count, seed, folder):
    """Return a description of each kind of failure, with the first input that caused it."""
    read, inputs, _ = targets()[name]
    rng, failures = random.Random(f"{name} {seed}"), {}
    for _ in range(count):
        data, began_s = damaged(rng.choice(inputs), rng), time.process_time()
        try:
            with contextlib.suppress(CryocalError, InstrumentError):
                read(data, folder, rng)
        except Exception as error:
            frame = error.__traceback__
            while frame.tb_next:
                frame = frame.tb_next
            place = f"{Path(frame.tb_frame.f_code.co_filename).name}:{frame.tb_lineno}"
            failures.setdefault(f"{type(error).__name__} at {place}", (str(error)[:200], data))
        if (took_s := time.process_time() - began_s) > LONGEST_S:
            failures.setdefault("slow", (f"{took_s:.1f} s", data))
    return failures
