"""Print the figures in docs/validation.md. Run it with the project's environment and CRYOCAL_TEST_DATA set."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import skrf

from cryocal import open_run
from cryocal.app.configuration import parse_config
from cryocal.arrays import Complexes
from cryocal.config.examples import example_text
from cryocal.sim.simulator import Simulator


def command(*arguments: object) -> None:
    subprocess.run([sys.executable, "-m", "cryocal", *map(str, arguments)], check=True, capture_output=True)


def show(label: str, difference: Complexes) -> None:
    print(f"{label}: 99% within {np.percentile(np.abs(difference), 99):.2g}, largest {np.abs(difference).max():.2g}")


def real_kits(data: Path, out: Path) -> None:
    def lines(folder: Path, prefix: str, lengths_mm: list[float]) -> list[str]:
        return [f"--line={folder}/{prefix}_{f'{mm:.1f}'.replace('.', '_')}mm.s2p={mm}mm" for mm in lengths_mm]

    fr4, pcb = data / "trl/fr4_microstrip", data / "trl/pcb_microstrip_50ghz"
    fr4_flags = [f"--thru={fr4}/line_0_0mm.s2p", f"--reflect={fr4}/short_0_0mm.s2p", "--eps-eff=3.5"]
    fr4_flags += [
        *lines(fr4, "line", [2.5, 10, 15, 50]),
        "--switch-terms",
        f"{fr4}/Gamma_21.s1p",
        f"{fr4}/Gamma_12.s1p",
    ]
    pcb_flags = [f"--thru={pcb}/trl_line_0_0mm.s2p", f"--reflect={pcb}/trl_open_0_0mm.s2p", "--reflect-type=open"]
    pcb_flags += [*lines(pcb, "trl_line", [0.5, 4, 5.5, 6.5, 8.5]), "--eps-eff=2.5"]
    for device, flags, up_to_hz in (
        (fr4 / "step_line.s2p", fr4_flags, 14e9),
        (pcb / "dut_stepline.s2p", pcb_flags, 50e9),
    ):
        command("calibrate", *flags, "--out", out, device)
        ours, theirs = skrf.Network(out / device.name), skrf.Network(device.with_name("reference_dut.s2p"))
        show(device.parent.name, (ours.s - theirs.s)[ours.f <= up_to_hz])


def simulated(label: str, text: str, folder: Path) -> None:
    folder.mkdir()
    (folder / "bench.toml").write_text(text, encoding="utf-8")
    began_s = time.monotonic()
    command("run", folder / "bench.toml", "--out", folder / "run")
    print(f"{label}: measured and analysed in {time.monotonic() - began_s:.0f} s")

    run, cavity = open_run(folder / "run"), Simulator(parse_config(text, label)).cryostat.cavity
    names, frequency_hz = run.realization_names, run.calibration.frequency_hz
    truth = np.array([cavity.s(frequency_hz, run.sweep(name).metadata["angle_deg"]) for name in names])
    for stage in ("calibrated", "pseudo-open"):
        s = np.array([run.s(name, stage) for name in names])
        s11 = np.abs(s[:, :, 0, 0])
        rms = np.sqrt(np.mean((s11 - np.abs(truth[:, :, 0, 0])) ** 2))
        show(f"  {stage} against the truth", s - truth)
        print(f"    |S11|: largest {s11.max():.4f}, {np.mean(s11 > 1):.0%} above 1, rms error {rms:.2g}")
    true_bias = 1 - np.linalg.norm(truth, axis=2).max(axis=0).mean()
    print(f"  pseudo-Open bias: estimated {run.pseudo_open.expected_bias:.2g}, true {true_bias:.2g}")

    command("export", folder / "run", "--out", folder)
    thru, reflect, line_1, line_2, device = (skrf.Network(folder / f"{name}.s2p") for name in run.sweep_names[:5])
    theirs = skrf.calibration.TUGMultilineTRL(
        [thru, line_1, line_2],
        [0, 0.0194, 0.0256],
        er_est=1,
        reflect_meas=[reflect],
        reflect_est=[-1],
        switch_terms=[skrf.Network(folder / f"switch_{way}.s1p") for way in ("forward", "reverse")],
    )
    show("  scikit-rf on the raw export", theirs.apply_cal(device).s - run.s(names[0], "calibrated"))


def main() -> None:
    demo = example_text("cavity")
    perfect = demo.replace("noise = true", "noise = false").replace("imperfections = true", "imperfections = false")
    with tempfile.TemporaryDirectory() as scratch:
        if data := os.environ.get("CRYOCAL_TEST_DATA"):
            real_kits(Path(data), Path(scratch))
        simulated("The demo", demo, Path(scratch, "demo"))
        simulated("With no noise or imperfections", perfect, Path(scratch, "perfect"))


if __name__ == "__main__":
    main()
