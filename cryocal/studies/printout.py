"""A study in a few lines, for the terminal and for the top of its page."""

from collections import Counter

from cryocal.experiments.resonator.printout import one_photon_text
from cryocal.report.content import Block, counted
from cryocal.studies.summary import Summary
from cryocal.units import temperature_text, with_interval


def overview_rows(summary: Summary) -> list[dict[str, str]]:
    """Return one row for each resonator, with 95% intervals."""
    rows, several = [], len(summary["samples"]) > 1
    for each in summary["resonators"]:
        tls, thermal = each["tls"] or {}, each.get("thermal") or {}
        used = sum(point["loss"] is not None and not point["left_out"] for point in each["points"])
        temperatures = f" and {len(each['temperatures']) - 1} more" if thermal else ""
        rows.append(
            {
                "Sample": each["sample"] if several else "",
                "Name": each["label"] or each["name"],
                "Qi at one photon": one_photon_text(each) + (", too high" if tls.get("loss_offset") else "")
                or "unknown",
                "fr (GHz)": f"{each['fr_hz'] / 1e9:.5f}",
                "F δ0": with_interval(tls.get("f_delta_0"), tls.get("f_delta_0_err")),
                "F δ0 from the shift": with_interval(thermal.get("f_delta_0"), thermal.get("f_delta_0_err")),
                "Tc (K)": with_interval(thermal.get("tc_k"), thermal.get("tc_k_err")),
                "Sweeps used": f"{used} of {len(each['points'])}",
                "T": "" if each["temperature_k"] is None else temperature_text(each["temperature_k"]) + temperatures,
            }
        )
    return rows


def series_lines(summary: Summary) -> list[str]:
    lines = []
    for each in summary["resonators"]:
        name = f"{each['sample']} {each['name']}" if len(summary["samples"]) > 1 else each["name"]
        for series in each["time_series"]:
            power = "" if series["power_dbm"] is None else f" at {series['power_dbm']:g} dBm"
            lines.append(
                f"{name}, {series['count']} repeats{power}: mean Qi = "
                f"{with_interval(series['qi_mean'], series['qi_mean_err'])}, with a standard deviation of "
                f"{100 * series['qi_std'] / series['qi_mean']:.2g}%."
            )
    return lines


def study_blocks(summary: Summary, *, verbose: bool) -> list[Block]:
    closing = ["± is the 95% interval."]
    if summary["simulated"]:
        closing.append("The data are simulated.")
    if summary["tracks"]:
        closing.append("Rows with the same name are taken to be one resonator.")
    if reasons := Counter(point["left_out"] for each in summary["resonators"] for point in each["points"]):
        listed = [f"{count} ({reason})" for reason, count in reasons.most_common() if reason]
        closing += [f"Sweeps left out: {', '.join(listed)}."] if listed else []
    if summary["skipped"]:
        closing.append(f"Skipped {counted(len(summary['skipped']), 'other file')}.")
    choices = [f"Choices: {'; '.join(summary['choices'])}"] if summary["choices"] else []
    hidden = () if verbose else ("F δ0 from the shift",)
    rows = [{key: text for key, text in row.items() if key not in hidden} for row in overview_rows(summary)]
    return [rows, *series_lines(summary), " ".join(closing), *choices]
