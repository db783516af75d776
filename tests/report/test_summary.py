import csv
import html
import re

from statsmodels.iolib.summary import Summary


def test_a_summary_has_the_parts_of_statsmodels_own(make_tables):
    summary = make_tables()["summary"]
    assert isinstance(summary, Summary)
    assert summary.tables[1].data[0] == ["", "coef", "std err", "z", "P>|z|", "[0.025", "0.975]"]
    assert summary.tables[1].data[1][:2] == ["rule", "0.1257"]
    assert str(summary) == repr(summary) == summary.as_text()
    summary.add_extra_txt(["One more note."])
    assert "One more note." in summary.as_text()


def test_long_values_wrap_and_no_name_is_cut(make_tables):
    names = ["C(quarter_of_birth)[T.2]:C(year-of-birth)[T.1935]", "x"]
    text = make_tables(names[::-1])["summary"].as_text()
    header = text.split("=" * 78)[1]
    assert max(map(len, header.splitlines())) == 78
    assert header.count(names[0]) == 9
    assert text.count(names[0]) == 10


def test_names_stay_literal_in_html_and_csv(make_tables, awkward):
    summary = make_tables(awkward)["summary"]
    shown = html.unescape(re.sub("<[^>]*>", "", summary.as_html()))
    assert all(name in shown for name in awkward)
    assert "<i>" not in summary.as_html()
    assert set(awkward) <= {row[0] for row in csv.reader(summary.as_csv().splitlines()) if row}
