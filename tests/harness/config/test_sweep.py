import pytest

from hybridris.checks import InputError


def axes(own, plan_for, text):
    """Yield two functions that read an axis: from the command line, and from a YAML file."""
    (own / "axis.yaml").write_text(f"methods: [mine]\nsweep:\n  method.mine.x: {text}\n", encoding="utf-8")
    yield lambda: plan_for("methods=[mine]", f"sweep.method.mine.x={text}").settings.sweep["method.mine.x"]
    yield lambda: plan_for(primary=own / "axis.yaml").settings.sweep["method.mine.x"]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("range(-10,11,10)", [-10, 0, 10]),
        ("range(0,0.9,0.3)", [0.0, 0.3, 0.6]),
        ("[range(0,4,2),7]", [0, 2, 7]),
        ("10:5:20", [10, 15, 20]),
        ("1:3", [1, 2, 3]),
        ("0.3:-0.1:0", [0.3, 0.2, 0.1, 0.0]),
        ("[null,−10:10:5]", [None, -10, 0]),
        ("-10,0,10", [-10, 0, 10]),
        ("[cuda:0,'1:2',4:5]", ["cuda:0", "1:2", 4, 5]),
        ("'1:2'", ["1:2"]),
    ],
)
def test_an_axis(own, plan_for, text, values):
    assert [repr(axis()) for axis in axes(own, plan_for, text)] == [repr(values)] * 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("20:5:10", "empty"),
        ("range(3,3)", "empty"),
        ("1:0:5", "zero"),
        ("1:2:3:4", "start:step"),
        ("0:1e300", "limit"),
        ("[1,1.0]", "twice"),
    ],
)
def test_a_bad_axis(own, plan_for, text, cause):
    for axis in axes(own, plan_for, text):
        with pytest.raises(InputError, match=cause):
            axis()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("sweep.snr_db=[]", "is empty"),
        ("sweep.nmse=[1,2]", "clash"),
        ("sweep.trial=[1,2]", "clash"),
        ("sweep.error=[1,2]", "clash"),
        ("sweep.snr=[1]", "Did you mean snr_db"),
        ("sweep.sivbl.kappa=[1]", "Did you mean si_vbl"),
        ("sweep.seed=[1,2]", "-m seed=A,B"),
        ("scenario.snr_db=3", "is swept"),
        ("experiment=storage sweep.pilots=[8,16]", "takes no sweep"),
        ("experiment=real_links scenario.direct_db=3", "Change cases.direct.direct_db"),
    ],
)
def test_a_sweep_that_cannot_run(plan_for, words, cause):
    with pytest.raises(InputError, match=cause):
        plan_for(*words.split())
