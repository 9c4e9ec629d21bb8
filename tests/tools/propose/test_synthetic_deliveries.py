import pytest

from tests.tools.propose.synthetic import delivery, verdict


@pytest.mark.parametrize("seeds", [range(200), pytest.param(range(10_000, 10_500), marks=pytest.mark.outside_ci)])
@pytest.mark.slow
def test_nine_in_ten_are_right_and_none_is_wrong(tmp_path, seeds):
    verdicts = {seed: verdict(delivery(seed), tmp_path / f"{seed}.csv") for seed in seeds}
    counts = {word: list(verdicts.values()).count(word) for word in ("right", "open", "wrong")}
    print(counts)
    assert [seed for seed, word in verdicts.items() if word == "wrong"] == []
    assert counts["right"] >= 0.9 * len(seeds)


def test_the_verdict_notices_a_wrong_reading(tmp_path):
    made = delivery(0)
    assert verdict(made, tmp_path / "a.csv") == "right"
    made.truth["physical_height"] = made.truth["physical_height"] * 0.3048
    assert verdict(made, tmp_path / "a.csv") == "wrong"
