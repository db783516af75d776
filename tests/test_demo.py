import pytest

from gmmselect import demo


@pytest.mark.filterwarnings("default::gmmselect.WeakInstrumentWarning")
def test_the_demo_prints_the_summary_and_the_table(capsys):
    demo.main()
    printed = capsys.readouterr().out
    assert "Warning: The baseline instruments are weak" in printed
    assert "FMSC Results" in printed
    table = printed[printed.index("Focused moment selection for dy") :]
    assert all(number in table for number in ("0.711", "(0.204)", "0.341"))
    assert "[0.677, 2.435]" in printed[: printed.index(table)]
    assert "robust_conf_set" not in printed
