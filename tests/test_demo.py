from gmmselect import demo


def test_the_demo_prints_the_summary_and_the_table(capsys):
    demo.main()
    printed = capsys.readouterr().out
    assert "FMSC Results" in printed
    table = printed[printed.index("Focused moment selection for dy") :]
    assert all(number in table for number in ("0.711", "(0.204)", "0.341"))
