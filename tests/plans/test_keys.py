"""Formats 2 and 3 stored a calibration's label alone."""

import pytest

from cryocal.plans.keys import CalibrationKey
from cryocal.plans.records import as_record, from_record

LABELS = {
    "": CalibrationKey(),
    "att0": CalibrationKey(attenuation_db=0),
    "att2.5": CalibrationKey(attenuation_db=2.5),
    "-30dBm": CalibrationKey(power_dbm=-30),
    "0dBm": CalibrationKey(power_dbm=0),
    "cal2": CalibrationKey(generation=2),
    "c12": CalibrationKey(condition=12),
    "c1_cal3": CalibrationKey(condition=1, generation=3),
    "c2_-12.5dBm": CalibrationKey(condition=2, power_dbm=-12.5),
    "way4_r1_att20": CalibrationKey(way=4, band="r1", attenuation_db=20),
    "c3_way5_r12_att60_cal2": CalibrationKey(3, 5, "r12", 60, None, 2),
}


@pytest.mark.parametrize(("label", "key"), LABELS.items())
def test_an_old_label_turns_into_its_key_and_back(label, key):
    step = from_record({"action": "measure", "name": "thru", "role": "thru", "calibration": label})
    assert step.calibration == key
    assert as_record(step)["calibration"] == label
    assert from_record(as_record(step)) == step


def test_an_unknown_label_is_kept():
    step = from_record({"action": "measure", "name": "thru", "role": "thru", "calibration": "wide_att10"})
    assert as_record(step)["calibration"] == "wide_att10"
