"""The paragraph that states how a study's numbers were obtained."""

from collections import Counter

from cryocal.report.content import counted
from cryocal.studies.summary import Summary

_LINE_SHAPES = {
    "hanger": "S21 = a exp(jα - 2πjfτ) [1 - (Ql/|Qc|) exp(jφ) / (1 + 2jQl (f/fr - 1))] "
    "(Probst et al., Rev. Sci. Instrum. 86, 024706)",
    "reflection": "S11 = a exp(jα - 2πjfτ) [1 - 2 (Ql/|Qc|) exp(jφ) / (1 + 2jQl (f/fr - 1))]",
    "erm": "the effective reflection mode of the calibrated two-port (Pitten et al.)",
    "transmission": "a complex Lorentzian peak in S21",
}


def methods_text(summary: Summary) -> str:
    resonators = summary["resonators"]
    points = [point for each in resonators for sweep in each.get("temperatures", [each]) for point in sweep["points"]]
    modes = list(dict.fromkeys(point["mode"] for point in points))
    sentences = ["The data are simulated."] if summary["simulated"] else []
    sentences += [
        f"{counted(len(points), 'sweep')} of {counted(len(resonators), 'resonator')} were analysed with cryocal "
        f"{summary['cryocal_version']}.",
        f"The complex data were fitted by least squares to {', or to '.join(_LINE_SHAPES[mode] for mode in modes)}.",
        "Qc is the real coupling Q, so that 1/Ql = 1/Qi + 1/Qc.",
    ]
    if any(len({point["power_dbm"] for point in each["points"]}) > 1 for each in resonators):
        sentences.append("The sweeps of a power sweep share τ, φ and Qc where the data allow it.")
    if attenuations_db := sorted({each["attenuation_db"] for each in resonators} - {None}):
        stated = " to ".join(dict.fromkeys(f"{attenuations_db[end]:.4g}" for end in (0, -1)))
        twice = ", and twice that in reflection," if "reflection" in modes else ""
        sentences.append(
            f"The mean photon number is n = P Ql² / (π h fr² Qc){twice} for the power P at the chip, "
            f"which is taken as {stated} dB below the source."
        )
    sentences += _tls_sentences(resonators) + _thermal_sentences(resonators)
    if any(each["time_series"] for each in resonators):
        sentences.append("Allan deviations of repeated sweeps are overlapping, and assume evenly spaced sweeps.")
    if reasons := Counter(point["left_out"] for point in points if point["left_out"]):
        listed = ", ".join(f"{reason} ({count})" for reason, count in reasons.most_common())
        sentences.append(f"The fits of the loss leave out {counted(reasons.total(), 'sweep')}: {listed}.")
    if summary["excluded"]:
        sentences.append(f"We excluded {counted(len(summary['excluded']), 'sweep')} beforehand.")
    if summary["choices"]:
        sentences.append(f"These choices were made: {'; '.join(summary['choices'])}.")
    sentences.append("Errors in the tables and bars in the figures are one standard deviation.")
    return " ".join(sentences) + "\n"


def _tls_sentences(resonators: list[Summary]) -> list[str]:
    floors = [
        each["tls"]["error_floor"] for each in resonators if each["tls"] and each["tls"]["error_floor"] is not None
    ]
    sentences = []
    if floors:
        sentences.append(
            "The loss was fitted to 1/Qi = F δ0 tanh(h fr / 2kT) / (1 + n/nc)^β + δ_other with δ_other ≥ 0, "
            "and Qi at one photon is that curve at n = 1."
        )
    if any(floors):
        span = " to ".join(dict.fromkeys(f"{100 * each:.1f}" for each in (min(floors), max(floors))))
        sentences.append(f"An error floor of {span}% was added to the errors of the losses in quadrature.")
    known = [each for each in resonators if each["qi_one_photon"]]
    if between := sum(each["tls"]["error_floor"] is None for each in known):
        sentences.append(f"For {counted(between, 'resonator')}, Qi at one photon is taken from the nearest sweeps.")
    if extrapolated := sum(each["qi_one_photon_extrapolated"] for each in known):
        sentences.append(f"It is extrapolated for {counted(extrapolated, 'resonator')}.")
    if offset := sum(bool(each["tls"]["loss_offset"]) for each in known):
        sentences.append(
            f"For {counted(offset, 'resonator')} with negative losses, an offset of the loss was fitted too."
        )
    return sentences


def _thermal_sentences(resonators: list[Summary]) -> list[str]:
    thermals, sentences = [each["thermal"] for each in resonators if "thermal" in each], []
    if any(each["ok"] for each in thermals):
        sentence = "The frequency shift was fitted to δf/f = (F δ0/π) [Re Ψ(1/2 + h fr / 2πjkT) - ln(h fr / 2πkT)]"
        if any(each["tc_k"] for each in thermals):
            sentence += " + α δσ2 / 2σ2, with the Mattis-Bardeen conductivity of a thin film and Δ(0) = 1.764 kTc"
        sentences.append(sentence + ".")
    if any(each["joint"] and each["joint"]["ok"] for each in thermals):
        sentences.append(
            "The loss was fitted jointly over power and temperature, after Crowley et al. (Phys. Rev. X 13, 041005)."
        )
    return sentences
