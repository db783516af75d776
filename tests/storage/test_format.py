import inspect
import io
import json
import zipfile

import pytest
from support.designs import block_formula, random_frame

import gmmselect as gs
from gmmselect.storage import migrations
from gmmselect.storage.schema import RECORDS

OURS = [name for name, record in RECORDS.items() if record.kind.__module__.startswith("gmmselect")]


@pytest.mark.parametrize("name", OURS)
def test_a_record_lists_every_field_of_its_class(name):
    record = RECORDS[name]
    own = inspect.signature(record.kind).parameters.keys()
    listed = {*record.attributes.values(), *record.unsaved.split()}
    assert own - listed == set(), "Add it to storage/schema.py and storage/migrations.py."
    assert listed - own <= record.write.keys()


def test_the_migrations_import_nothing_of_the_package():
    assert "gmmselect" not in inspect.getsource(migrations)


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
