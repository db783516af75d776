import dataclasses
import io
import json
import zipfile

import pytest
from support.designs import block_formula, random_frame

import gmmselect as gs
from gmmselect.storage import version3

WRITTEN = {
    name: record
    for name, record in version3.RECORDS.items()
    if dataclasses.is_dataclass(record.kind) and record.fields != ("state",)
}


@pytest.mark.parametrize("name", WRITTEN)
def test_no_field_of_a_record_is_left_out_of_the_file(name):
    record = WRITTEN[name]
    assert len(record.fields) == len(dataclasses.fields(record.kind))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"version": 3', '"version": 4'),
        ('"record": "Focused"', '"record": "Newer"'),
        ('"positive_part":', '"newer": 1, "positive_part":'),
        ('"model": "FMSC"', '"model": "Newer"'),
    ],
)
def test_a_file_from_a_later_release_says_so(old, new):
    saved, later = io.BytesIO(), io.BytesIO()
    gs.FMSC.from_formula(block_formula(), random_frame(0)).fit().save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(later, "w") as copy:
        for name in source.namelist():
            content = source.read(name)
            if name == "results.json":
                assert old in content.decode()
                content = json.dumps(json.loads(content.decode().replace(old, new)))
            copy.writestr(name, content)
    with pytest.raises(gs.GmmSelectError, match=r"later release.*Upgrade"):
        gs.load(later)
